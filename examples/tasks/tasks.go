package main

import (
	"context"
	"database/sql"
)

func scanTask(r row) (t Task, err error) {
	err = r.Scan(&t.ID, &t.Title, &t.Done)
	return t, err
}

func (s *service) tasks(ctx context.Context) ([]Task, error) {
	return list(ctx, s.db, scanTask, `SELECT id, title, done FROM tasks ORDER BY id`)
}

func (s *service) createTask(ctx context.Context, title string) (Task, error) {
	if err := checkText("title", title); err != nil {
		return Task{}, err
	}
	return change(ctx, s, taskCreated, func(ctx context.Context, tx *sql.Tx) (Task, error) {
		return scanTask(tx.QueryRowContext(ctx, `INSERT INTO tasks (title) VALUES (?) RETURNING id, title, done`, title))
	})
}

// taskPatch changes the fields that are set.
type taskPatch struct {
	Title *string `json:"title"`
	Done  *bool   `json:"done"`
}

func (s *service) updateTask(ctx context.Context, id int64, patch taskPatch) (Task, error) {
	if patch.Title != nil {
		if err := checkText("title", *patch.Title); err != nil {
			return Task{}, err
		}
	}
	return change(ctx, s, taskUpdated, func(ctx context.Context, tx *sql.Tx) (Task, error) {
		return scanTask(tx.QueryRowContext(ctx,
			`UPDATE tasks SET title = coalesce(?, title), done = coalesce(?, done) WHERE id = ? RETURNING id, title, done`,
			patch.Title, patch.Done, id))
	})
}

func (s *service) deleteTask(ctx context.Context, id int64) (Task, error) {
	return change(ctx, s, taskDeleted, func(ctx context.Context, tx *sql.Tx) (Task, error) {
		if _, err := tx.ExecContext(ctx, `DELETE FROM attachments WHERE task_id = ?`, id); err != nil {
			return Task{}, err
		}
		return scanTask(tx.QueryRowContext(ctx, `DELETE FROM tasks WHERE id = ? RETURNING id, title, done`, id))
	})
}
