package main

import (
	"context"
	"database/sql"
)

const attachmentColumns = `id, task_id, name, length(content)`

func scanAttachment(r row) (a Attachment, err error) {
	err = r.Scan(&a.ID, &a.TaskID, &a.Name, &a.Size)
	return a, err
}

func (s *service) attachments(ctx context.Context) ([]Attachment, error) {
	return list(ctx, s.db, scanAttachment, `SELECT `+attachmentColumns+` FROM attachments ORDER BY id`)
}

func (s *service) attachmentFile(ctx context.Context, id int64) (name string, content []byte, err error) {
	err = s.db.QueryRowContext(ctx, `SELECT name, content FROM attachments WHERE id = ?`, id).Scan(&name, &content)
	return name, content, notFoundIfNoRows(err)
}

func (s *service) attach(ctx context.Context, taskID int64, name string, content []byte) (Attachment, error) {
	if err := checkText("name", name); err != nil {
		return Attachment{}, err
	}
	return change(ctx, s, attachmentCreated, func(ctx context.Context, tx *sql.Tx) (Attachment, error) {
		return scanAttachment(tx.QueryRowContext(ctx,
			`INSERT INTO attachments (task_id, name, content) SELECT id, ?, ? FROM tasks WHERE id = ? RETURNING `+attachmentColumns,
			name, content, taskID))
	})
}

func (s *service) renameAttachment(ctx context.Context, id int64, name string) (Attachment, error) {
	if err := checkText("name", name); err != nil {
		return Attachment{}, err
	}
	return change(ctx, s, attachmentUpdated, func(ctx context.Context, tx *sql.Tx) (Attachment, error) {
		return scanAttachment(tx.QueryRowContext(ctx, `UPDATE attachments SET name = ? WHERE id = ? RETURNING `+attachmentColumns, name, id))
	})
}

func (s *service) deleteAttachment(ctx context.Context, id int64) (Attachment, error) {
	return change(ctx, s, attachmentDeleted, func(ctx context.Context, tx *sql.Tx) (Attachment, error) {
		return scanAttachment(tx.QueryRowContext(ctx, `DELETE FROM attachments WHERE id = ? RETURNING `+attachmentColumns, id))
	})
}
