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

// maxTextLength is the limit on a title or a file's name, in characters.
const maxTextLength = 200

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

// newService creates the service's tables, unless they exist.
func newService(ctx context.Context, store *sqlite.Store, hub *eventhub.Hub) (*service, error) {
	if _, err := store.DB().ExecContext(ctx, schema); err != nil {
		return nil, fmt.Errorf("create the tables: %w", err)
	}
	return &service{db: store.DB(), store: store, hub: hub}, nil
}

// writeFunc changes the tables within tx, and returns the record that it has changed.
type writeFunc[R record] func(ctx context.Context, tx *sql.Tx) (R, error)

// change runs write, and publishes event with the record that write returned, in one
// transaction. So there is no change without its event, no event without its change,
// and the events are in the order of the changes.
func change[R record](ctx context.Context, s *service, event eventhub.Definition[R], write writeFunc[R]) (R, error) {
	var none R
	// The driver may report a cancellation after it has committed. The caller would then
	// be told that a change had failed when it had not.
	ctx = context.WithoutCancel(ctx)

	tx, err := s.db.BeginTx(ctx, nil)
	if err != nil {
		return none, err
	}
	defer tx.Rollback() // this does nothing after Commit

	changed, err := write(ctx, tx)
	if err != nil {
		return none, notFoundIfNoRows(err)
	}
	_, err = event.PublishTx(ctx, s.hub, s.store.Tx(tx), changed.session(), changed)
	if err != nil {
		return none, err
	}
	if err := tx.Commit(); err != nil {
		return none, err
	}
	return changed, nil
}

// scanner is a *sql.Row or a *sql.Rows.
type scanner interface {
	Scan(targets ...any) error
}

// list runs a query, and returns the record that scan makes of each row.
func list[R record](ctx context.Context, db *sql.DB, scan func(scanner) (R, error), query string) ([]R, error) {
	rows, err := db.QueryContext(ctx, query)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	records := []R{} // not nil, so that an empty list is [] in JSON
	for rows.Next() {
		r, err := scan(rows)
		if err != nil {
			return nil, err
		}
		records = append(records, r)
	}
	return records, rows.Err()
}

// notFoundIfNoRows turns a missing row into the error that httpapi answers with a 404.
func notFoundIfNoRows(err error) error {
	if errors.Is(err, sql.ErrNoRows) {
		return fmt.Errorf("%w: there is no such task or attachment", eventhub.ErrNotFound)
	}
	return err
}

// badRequest returns an error that httpapi answers with a 400, showing the detail.
func badRequest(detail string) error {
	return &httpapi.Problem{Status: http.StatusBadRequest, Code: "invalid", Detail: detail}
}

// checkText refuses a title or a name that is blank, too long or not UTF-8.
func checkText(field, text string) error {
	isBlank := strings.TrimSpace(text) == ""
	isTooLong := utf8.RuneCountInString(text) > maxTextLength
	if isBlank || isTooLong || !utf8.ValidString(text) {
		return badRequest(fmt.Sprintf("the %s must be 1 to %d characters of text", field, maxTextLength))
	}
	return nil
}
