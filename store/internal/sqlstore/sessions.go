package sqlstore

import (
	"context"
	"database/sql/driver"
	"math"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/storage"
)

var (
	sessionsTable = &Table{
		Name:    "eventhub_sessions",
		Columns: []string{"id", "start", "tenant", "workflow", "created", "completed", "failed", "events", "position"},
		OnConflict: `ON CONFLICT (id) DO UPDATE SET workflow = excluded.workflow, completed = excluded.completed,
			failed = excluded.failed, events = excluded.events, position = excluded.position`,
	}
	selectSessions = "SELECT " + strings.Join(sessionsTable.Columns, ", ") + " FROM eventhub_sessions"
)

func (l logState) scanSession(row Row) eventhub.Session {
	return eventhub.Session{
		ID: row.Text(0), Start: l.cursor(row.Int(1)), Tenant: row.Text(2), Workflow: row.Text(3), Created: row.Time(4),
		Completed: row.Time(5), Failed: row.Int(6) != 0, Events: row.Int(7), Position: row.Int(8),
	}
}

// openSession is a session that a batch is being added to.
type openSession struct {
	eventhub.Session
	before eventhub.Session
}

// sessionCache spares an append from reading the sessions of those before it.
// Whoever changes a session changes the state of the log, which never repeats.
type sessionCache struct {
	validAt  logState
	sessions map[string]*openSession
}

// load returns the sessions that a batch names, which are complete once run is
// flushed; new ones are zero. Unless the cache is new, log must be known already.
func (c *sessionCache) load(run *statements, log *logState, batch []eventhub.Entry) map[string]*openSession {
	const maxCached = 8192
	if c.sessions == nil || c.validAt != *log || len(c.sessions) > maxCached {
		c.sessions = map[string]*openSession{}
	}
	sessions := map[string]*openSession{}
	var ids []string
	for i := range batch {
		id := batch[i].Session
		if id == "" || sessions[id] != nil {
			continue
		}
		s := c.sessions[id]
		if s == nil {
			s, ids = new(openSession), append(ids, id)
			c.sessions[id] = s
		}
		s.before, sessions[id] = s.Session, s
	}
	for marks, args := range inLists(ids) {
		run.ask(func(row Row) error {
			session := log.scanSession(row)
			*sessions[session.ID] = openSession{session, session}
			return nil
		}, selectSessions+" WHERE id IN "+marks, args...)
	}
	return sessions
}

func saveSessions(tx Tx, sessions map[string]*openSession) error {
	values := make([]driver.Value, 0, len(sessions)*len(sessionsTable.Columns))
	for _, s := range sessions {
		if s.Position == s.before.Position {
			continue
		}
		values = append(values, s.ID, s.Start.Seq(), orNull(s.Tenant), orNull(summaryText(s.Workflow)), s.Created.UnixMilli(),
			millis(s.Completed), flag(s.Failed), s.Events, s.Position)
		// The upsert leaves the indexed columns alone, which spares their pages a write.
		if s.before.Position > 0 && s.Tenant != s.before.Tenant {
			if err := tx.Queue(nil, `UPDATE eventhub_sessions SET tenant = ? WHERE id = ?`, orNull(s.Tenant), s.ID); err != nil {
				return err
			}
		}
	}
	return tx.Insert(sessionsTable, values)
}

// summaryText makes free text fit for a text column of any database.
func summaryText(text string) string {
	return strings.ToValidUTF8(strings.ReplaceAll(text, "\x00", "\uFFFD"), "\uFFFD")
}

// Sessions implements [eventhub.Store].
func (s *Store) Sessions(ctx context.Context, query eventhub.SessionQuery) ([]eventhub.Session, error) {
	return view(ctx, s, func(tx Tx) ([]eventhub.Session, error) {
		log, err := readLog(tx)
		if err == nil {
			err = query.Before.Check(log.cursor(log.head), 0)
		}
		if err != nil {
			return nil, err
		}
		var w where
		w.addIf("id = ?", query.ID)
		w.addIf("tenant = ?", query.Tenant)
		if !query.Before.IsZero() {
			w.add("start < ?", query.Before.Seq())
		}
		return list(tx, log.scanSession, selectSessions+w.String()+" ORDER BY start DESC LIMIT ?", append(w.args, rowLimit(query.Limit))...)
	})
}

// rowLimit is the argument for LIMIT, where zero sets none.
func rowLimit(limit int) int64 {
	if limit <= 0 {
		return math.MaxInt64
	}
	return int64(limit)
}

// DeleteSession implements [eventhub.Store].
func (s *Store) DeleteSession(ctx context.Context, id string) error {
	return s.settled(s.db.Update)(ctx, func(tx Tx) error {
		if err := reserve(tx, 0); err != nil {
			return err
		}
		if err := changeRow(tx, storage.NotFound("session", id), `DELETE FROM eventhub_sessions WHERE id = ?`, id); err != nil {
			return err
		}
		run := statements{tx: tx}
		removed := run.exec(`DELETE FROM eventhub_events WHERE session = ?`, id)
		run.queue(`UPDATE eventhub_log SET events = events - ?`, removed)
		run.queue(`DELETE FROM eventhub_leases WHERE name = ?`, storage.RunLease(id))
		s.lockOutbox(&run, id)
		for _, table := range [...]string{"eventhub_snapshots", "eventhub_checkpoints", "eventhub_effects", "eventhub_dead_letters"} {
			run.queue(`DELETE FROM `+table+` WHERE session = ?`, id)
		}
		return run.err
	})
}
