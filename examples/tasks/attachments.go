package main

import (
	"context"
	"database/sql"
)

// attachmentColumns are the columns that scanAttachment reads.
const attachmentColumns = `id, task_id, name, length(content)`

func scanAttachment(row scanner) (Attachment, error) {
	var a Attachment
	err := row.Scan(&a.ID, &a.TaskID, &a.Name, &a.Size)
	return a, err
}

func (s *service) attachments(ctx context.Context) ([]Attachment, error) {
	return list(ctx, s.db, scanAttachment, `SELECT `+attachmentColumns+` FROM attachments ORDER BY id`)
}

// attachmentFile returns the file itself, which no event carries.
func (s *service) attachmentFile(ctx context.Context, id int64) (name string, content []byte, err error) {
	row := s.db.QueryRowContext(ctx, `SELECT name, content FROM attachments WHERE id = ?`, id)
	if err := row.Scan(&name, &content); err != nil {
		return "", nil, notFoundIfNoRows(err)
	}
	return name, content, nil
}

func (s *service) createAttachment(ctx context.Context, taskID int64, name string, content []byte) (Attachment, error) {
	if err := checkText("name", name); err != nil {
		return Attachment{}, err
	}
	// If there is no such task, the SELECT has no row and nothing is inserted.
	const query = `
		INSERT INTO attachments (task_id, name, content)
		SELECT id, ?, ? FROM tasks WHERE id = ?
		RETURNING ` + attachmentColumns
	return change(ctx, s, attachmentCreated, func(ctx context.Context, tx *sql.Tx) (Attachment, error) {
		return scanAttachment(tx.QueryRowContext(ctx, query, name, content, taskID))
	})
}

func (s *service) renameAttachment(ctx context.Context, id int64, name string) (Attachment, error) {
	if err := checkText("name", name); err != nil {
		return Attachment{}, err
	}
	const query = `UPDATE attachments SET name = ? WHERE id = ? RETURNING ` + attachmentColumns
	return change(ctx, s, attachmentUpdated, func(ctx context.Context, tx *sql.Tx) (Attachment, error) {
		return scanAttachment(tx.QueryRowContext(ctx, query, name, id))
	})
}

func (s *service) deleteAttachment(ctx context.Context, id int64) (Attachment, error) {
	const query = `DELETE FROM attachments WHERE id = ? RETURNING ` + attachmentColumns
	return change(ctx, s, attachmentDeleted, func(ctx context.Context, tx *sql.Tx) (Attachment, error) {
		return scanAttachment(tx.QueryRowContext(ctx, query, id))
	})
}
