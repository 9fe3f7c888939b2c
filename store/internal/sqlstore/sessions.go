package sqlstore

import (
	"context"
	"database/sql/driver"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/storage"
)

// sessionsTable is an upsert. It leaves the indexed columns of an existing session
// alone, which spares the pages of their indexes a write.
var sessionsTable = &Table{
	Name:    "eventhub_sessions",
	Columns: []string{"id", "start", "tenant", "workflow", "created", "completed", "failed", "events", "position"},
	OnConflict: `ON CONFLICT (id) DO UPDATE SET workflow = excluded.workflow, completed = excluded.completed,
			failed = excluded.failed, events = excluded.events, position = excluded.position`,
}

var selectSessions = "SELECT " + strings.Join(sessionsTable.Columns, ", ") + " FROM eventhub_sessions"

// scanSession reads a row of selectSessions.
func (l logState) scanSession(row Row) eventhub.Session {
	return eventhub.Session{
		ID:        row.Text(0),
		Start:     l.cursor(row.Int(1)),
		Tenant:    row.Text(2),
		Workflow:  row.Text(3),
		Created:   row.Time(4),
		Completed: row.Time(5),
		Failed:    row.Int(6) != 0,
		Events:    row.Int(7),
		Position:  row.Int(8),
	}
}

// saveSessions writes the sessions that an append has added events to.
func saveSessions(tx Tx, sessions map[string]*sessionUpdate) error {
	const setTenant = `UPDATE eventhub_sessions SET tenant = ? WHERE id = ?`
	values := make([]driver.Value, 0, len(sessions)*len(sessionsTable.Columns))
	for _, session := range sessions {
		if session.Position == session.before.Position {
			continue // all its entries were repeats
		}
		values = append(values,
			session.ID,
			session.Start.Seq(),
			orNull(session.Tenant),
			orNull(storableText(session.Workflow)),
			session.Created.UnixMilli(),
			millisOrNull(session.Completed),
			boolToInt(session.Failed),
			session.Events,
			session.Position,
		)
		// The tenant is indexed, so the upsert does not change it.
		existed := session.before.Position > 0
		if existed && session.Tenant != session.before.Tenant {
			if err := tx.Queue(nil, setTenant, orNull(session.Tenant), session.ID); err != nil {
				return err
			}
		}
	}
	return tx.Insert(sessionsTable, values)
}

// Sessions implements [eventhub.Store].
func (s *Store) Sessions(ctx context.Context, query eventhub.SessionQuery) ([]eventhub.Session, error) {
	return Transact(ctx, s.view, func(tx Tx) ([]eventhub.Session, error) {
		log, err := readLog(tx)
		if err != nil {
			return nil, err
		}
		if err := query.Before.Check(log.cursor(log.head), 0); err != nil {
			return nil, err
		}
		var where whereClause
		where.addIfSet("id = ?", query.ID)
		where.addIfSet("tenant = ?", query.Tenant)
		if !query.Before.IsZero() {
			where.add("start < ?", query.Before.Seq())
		}
		statement := selectSessions + where.String() + " ORDER BY start DESC LIMIT ?"
		return queryAll(tx, log.scanSession, statement, where.argsWithLimit(query.Limit)...)
	})
}

// tablesBySession have rows, besides the events, that go when their session is deleted.
var tablesBySession = []string{
	"eventhub_snapshots",
	"eventhub_checkpoints",
	"eventhub_effects",
	"eventhub_dead_letters",
}

// DeleteSession implements [eventhub.Store].
func (s *Store) DeleteSession(ctx context.Context, id string) error {
	return s.updateLog(ctx, func(tx Tx) error {
		if err := LockLog(tx); err != nil {
			return err
		}
		notFound := storage.NotFound("session", id)
		if err := changeRow(tx, notFound, `DELETE FROM eventhub_sessions WHERE id = ?`, id); err != nil {
			return err
		}
		run := statements{tx: tx}
		removed := run.exec(`DELETE FROM eventhub_events WHERE session = ?`, id)
		run.queue(`UPDATE eventhub_log SET events = events - ?`, removed)
		run.queue(`DELETE FROM eventhub_leases WHERE name = ?`, storage.RunLease(id))
		if run.err != nil {
			return run.err
		}
		if err := s.dialect.LockOutbox(tx, []string{id}); err != nil {
			return err
		}
		for _, table := range tablesBySession {
			run.queue(`DELETE FROM `+table+` WHERE session = ?`, id)
		}
		return run.err
	})
}
