package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi"
)

const schema = `
CREATE TABLE IF NOT EXISTS tasks (
	id    INTEGER PRIMARY KEY AUTOINCREMENT,
	title TEXT NOT NULL,
	done  INTEGER NOT NULL DEFAULT 0
);
CREATE TABLE IF NOT EXISTS attachments (
	id      INTEGER PRIMARY KEY AUTOINCREMENT,
	task_id INTEGER NOT NULL,
	name    TEXT NOT NULL,
	content BLOB NOT NULL
)`

// service keeps tasks and attachments in its own tables, and tells the hub of
// each change.
type service struct {
	db  *sql.DB
	hub *eventhub.Hub

	changing sync.Mutex // keeps the events in the order of their changes
}

func newService(ctx context.Context, db *sql.DB, hub *eventhub.Hub) (*service, error) {
	if _, err := db.ExecContext(ctx, schema); err != nil {
		return nil, fmt.Errorf("create the tables: %w", err)
	}
	return &service{db: db, hub: hub}, nil
}

type record interface{ session() string }

// change runs write in one transaction, and then commits event with the record
// that write returned. A crash between the two loses the event.
func change[R record](ctx context.Context, s *service, event eventhub.Definition[R], write func(context.Context, *sql.Tx) (R, error)) (changed R, err error) {
	ctx = context.WithoutCancel(ctx) // a client that leaves must not part the two either
	s.changing.Lock()
	defer s.changing.Unlock()

	tx, err := s.db.BeginTx(ctx, nil)
	if err != nil {
		return changed, err
	}
	defer tx.Rollback()
	if changed, err = write(ctx, tx); err != nil {
		return changed, notFoundIfNoRows(err)
	}
	if err = tx.Commit(); err != nil {
		return changed, err
	}
	_, err = event.Commit(ctx, s.hub, changed.session(), changed)
	return changed, err
}

type row interface{ Scan(...any) error }

func list[R record](ctx context.Context, db *sql.DB, scan func(row) (R, error), query string) ([]R, error) {
	rows, err := db.QueryContext(ctx, query)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	records := []R{}
	for rows.Next() {
		r, err := scan(rows)
		if err != nil {
			return nil, err
		}
		records = append(records, r)
	}
	return records, rows.Err()
}

func notFoundIfNoRows(err error) error {
	if errors.Is(err, sql.ErrNoRows) {
		return fmt.Errorf("%w: there is no such task or attachment", eventhub.ErrNotFound)
	}
	return err
}

func invalid(detail string) error {
	return &httpapi.Problem{Status: http.StatusBadRequest, Code: "invalid", Detail: detail}
}

func checkText(what, text string) error {
	if strings.TrimSpace(text) == "" || utf8.RuneCountInString(text) > 200 || !utf8.ValidString(text) {
		return invalid("the " + what + " must be 1 to 200 characters of text")
	}
	return nil
}
