package main

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"unicode/utf8"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/store/sqlite"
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
);
CREATE TABLE IF NOT EXISTS logins (
	token TEXT PRIMARY KEY,
	name  TEXT NOT NULL
)`

// service keeps its records in its own tables, in the same file as the log.
type service struct {
	db    *sql.DB
	store *sqlite.Store
	hub   *eventhub.Hub
}

func newService(ctx context.Context, store *sqlite.Store, hub *eventhub.Hub) (*service, error) {
	if _, err := store.DB().ExecContext(ctx, schema); err != nil {
		return nil, fmt.Errorf("create the tables: %w", err)
	}
	return &service{db: store.DB(), store: store, hub: hub}, nil
}

type record interface{ session() string }

// change runs write, and publishes event with the record that write returned, in one
// transaction. So there is no change without its event, no event without its change,
// and the events are in the order of the changes.
func change[R record](ctx context.Context, s *service, event eventhub.Definition[R], write func(context.Context, *sql.Tx) (R, error)) (changed R, err error) {
	ctx = context.WithoutCancel(ctx) // the driver may report a cancellation after it has committed
	tx, err := s.db.BeginTx(ctx, nil)
	if err != nil {
		return changed, err
	}
	defer tx.Rollback()
	if changed, err = write(ctx, tx); err != nil {
		return changed, notFoundIfNoRows(err)
	}
	if _, err = event.PublishTx(ctx, s.hub, s.store.Tx(tx), changed.session(), changed); err != nil {
		return changed, err
	}
	return changed, tx.Commit()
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
