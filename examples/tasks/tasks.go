package main

import (
	"context"
	"database/sql"
)

// scanTask reads the columns id, title and done.
func scanTask(row scanner) (Task, error) {
	var t Task
	err := row.Scan(&t.ID, &t.Title, &t.Done)
	return t, err
}

func (s *service) tasks(ctx context.Context) ([]Task, error) {
	return list(ctx, s.db, scanTask, `SELECT id, title, done FROM tasks ORDER BY id`)
}

func (s *service) createTask(ctx context.Context, title string) (Task, error) {
	if err := checkText("title", title); err != nil {
		return Task{}, err
	}
	const query = `INSERT INTO tasks (title) VALUES (?) RETURNING id, title, done`
	return change(ctx, s, taskCreated, func(ctx context.Context, tx *sql.Tx) (Task, error) {
		return scanTask(tx.QueryRowContext(ctx, query, title))
	})
}

// taskPatch is a change to a task. A field that is nil stays as it is.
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
	const query = `
		UPDATE tasks SET title = coalesce(?, title), done = coalesce(?, done)
		WHERE id = ?
		RETURNING id, title, done`
	return change(ctx, s, taskUpdated, func(ctx context.Context, tx *sql.Tx) (Task, error) {
		return scanTask(tx.QueryRowContext(ctx, query, patch.Title, patch.Done, id))
	})
}

// deleteTask deletes a task and its attachments, and returns the task as it was.
func (s *service) deleteTask(ctx context.Context, id int64) (Task, error) {
	const query = `DELETE FROM tasks WHERE id = ? RETURNING id, title, done`
	return change(ctx, s, taskDeleted, func(ctx context.Context, tx *sql.Tx) (Task, error) {
		_, err := tx.ExecContext(ctx, `DELETE FROM attachments WHERE task_id = ?`, id)
		if err != nil {
			return Task{}, err
		}
		return scanTask(tx.QueryRowContext(ctx, query, id))
	})
}
