package postgres

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/base/wake"
	"github.com/eventhub-go/eventhub/store/internal/sqlstore"
)

const (
	// hintGap is the least time between two of a node's NOTIFYs.
	hintGap = 5 * time.Millisecond
	// quietLimit is how long the listener hears nothing before it checks its connection.
	quietLimit = 15 * time.Second
)

// hints tells other nodes when to look, and hears the same from them. A hint that is
// lost costs a poll interval and nothing else, so no error here is reported.
//
// A transaction with a NOTIFY holds a lock of the whole cluster while it commits. So
// hints go after the commit, in a transaction of their own that waits for no disk.
type hints struct {
	db       *database
	store    *sqlstore.Store
	channels [sqlstore.Hints]string
	listenAt *pgx.ConnConfig // nil for the pool

	due    [sqlstore.Hints]atomic.Bool
	poked  chan struct{}
	want   sync.Once
	wanted chan struct{} // closed once somebody in this process waits for a change
}

func startHints(db *database, store *sqlstore.Store, home int64, listenAt *pgx.ConnConfig) *hints {
	h := &hints{db: db, store: store, listenAt: listenAt, poked: make(chan struct{}, 1), wanted: make(chan struct{})}
	for hint := range h.channels {
		h.channels[hint] = fmt.Sprintf("eventhub_%x_%d", uint64(home), hint)
	}
	db.tasks.Go(h.tell)
	db.tasks.Go(h.listen)
	return h
}

// Tell implements [sqlstore.Server].
func (h *hints) Tell(hint sqlstore.Hint) {
	h.due[hint].Store(true)
	wake.Poke(h.poked)
}

// Listen implements [sqlstore.Server].
func (h *hints) Listen() { h.want.Do(func() { close(h.wanted) }) }

func (h *hints) tell() {
	// The last hints outlive the store by a moment, for a process that commits and exits.
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	defer context.AfterFunc(h.db.life, func() { time.AfterFunc(time.Second, cancel) })()
	for open := true; open; {
		select {
		case <-h.poked:
		case <-h.db.life.Done():
			open = false
		}
		var statements []string
		for hint, channel := range h.channels {
			if h.due[hint].Swap(false) {
				statements = append(statements, "NOTIFY "+channel)
			}
		}
		if len(statements) > 0 {
			_, _ = h.db.pool.Exec(ctx, strings.Join(statements, ";"), pgx.QueryExecModeSimpleProtocol)
			_ = backoff.Sleep(h.db.life, hintGap)
		}
	}
}

// errPooled ends listening for good. Behind a pooler, LISTEN would stay on a server
// process that other clients get, and they would be sent the hints.
var errPooled = errors.New("the connection goes through a pooler")

func (h *hints) listen() {
	ctx := h.db.life
	select {
	case <-h.wanted:
	case <-ctx.Done():
		return
	}
	for failures := 1; ; failures++ {
		conn, err := h.connect(ctx)
		if errors.Is(err, errPooled) {
			return
		}
		if err == nil && h.relay(ctx, conn) {
			failures = 1
		}
		if backoff.Sleep(ctx, backoff.Delay(failures, 20*time.Millisecond, 5*time.Second)) != nil {
			return
		}
	}
}

func (h *hints) connect(ctx context.Context) (*pgx.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, quietLimit)
	defer cancel()
	if h.listenAt != nil {
		return pgx.ConnectConfig(ctx, h.listenAt)
	}
	conn, err := h.db.pool.Acquire(ctx)
	if err != nil {
		return nil, err
	}
	direct, err := isDirect(ctx, conn.Conn().PgConn())
	if direct {
		return conn.Hijack(), nil
	}
	if conn.Release(); err == nil {
		err = errPooled
	}
	return nil, err
}

// relay passes on hints until the connection fails, and reports whether it had worked.
func (h *hints) relay(ctx context.Context, conn *pgx.Conn) (listened bool) {
	defer func() {
		ctx, cancel := farewell()
		defer cancel()
		_ = conn.Close(ctx)
		select {
		case <-conn.PgConn().CleanupDone():
		case <-ctx.Done():
		}
	}()
	limited := func(f func(context.Context) error) error {
		ctx, cancel := context.WithTimeout(ctx, quietLimit)
		defer cancel()
		return f(ctx)
	}
	subscribe := func(ctx context.Context) error {
		return conn.PgConn().Exec(ctx, "LISTEN "+strings.Join(h.channels[:], "; LISTEN ")).Close()
	}
	// After a gap in listening, anything may have happened.
	for limited(subscribe) == nil {
		listened = true
		h.wake("")
		for limited(func(ctx context.Context) error { return h.await(ctx, conn) }) == nil {
			continue
		}
	}
	return listened
}

func (h *hints) await(ctx context.Context, conn *pgx.Conn) error {
	notification, err := conn.WaitForNotification(ctx)
	if notification != nil {
		h.wake(notification.Channel)
	} else if err == nil { // the pool's own OnNotification has taken it
		h.wake("")
	}
	return err
}

// wake passes on the hint of a channel, or all hints if it is none of the store's.
func (h *hints) wake(channel string) {
	only := slices.Index(h.channels[:], channel)
	for hint := range sqlstore.Hints {
		if only < 0 || only == int(hint) {
			sqlstore.Wake(h.store, hint)
		}
	}
}
