// Package txtest checks how a SQL store writes within a transaction of the application's.
// A store's tests call [Run] once for each kind of transaction that the store accepts.
package txtest

import (
	"context"
	"database/sql"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/store"
	"github.com/eventhub-go/eventhub/store/storetest"
)

// Store is what the checks need of a store.
type Store interface {
	eventhub.Store
	store.Leases
	store.Outbox
}

// Subject is an empty store whose poll interval is too long for a test to wait out.
type Subject struct {
	Store Store
	// Orders names an empty table of the application's, with one integer column.
	Orders string
	// Begin starts a transaction on the store's database.
	Begin func() Tx
	// Elsewhere starts a transaction on another database, and gives it to the same store.
	Elsewhere func() Tx
	// Nil is the store's adapter for a nil transaction.
	Nil eventhub.Tx
}

// Tx is a transaction of the application's.
type Tx struct {
	// Joined is the store's adapter for the transaction.
	Joined eventhub.Tx
	// Exec runs a statement of the application's, and returns how many rows it changed.
	Exec     func(statement string) (int64, error)
	Commit   func() error
	Rollback func() error
}

// BeginSQL starts a transaction of database/sql, which ends with the test at the latest.
func BeginSQL(t *testing.T, db *sql.DB, join func(*sql.Tx) eventhub.Tx) Tx {
	t.Helper()
	tx, err := db.BeginTx(t.Context(), nil)
	require.NoError(t, err)
	exec := func(statement string) (int64, error) {
		result, err := tx.ExecContext(t.Context(), statement)
		if err != nil {
			return 0, err
		}
		return result.RowsAffected()
	}
	return Tx{Joined: join(tx), Exec: exec, Commit: tx.Commit, Rollback: tx.Rollback}
}

// Run runs the checks of [storetest.RunTx], and then those that need a hub or the
// application's own SQL. Each is a subtest, on a new subject.
func Run(t *testing.T, open func(*testing.T) Subject) {
	t.Helper()
	storetest.RunTx(t, func(t *testing.T) (eventhub.Store, func() storetest.Tx) {
		subject := open(t)
		return subject.Store, func() storetest.Tx {
			tx := subject.Begin()
			return storetest.Tx{Joined: tx.Joined, Commit: tx.Commit, Rollback: tx.Rollback}
		}
	})

	checks := []struct {
		name string
		run  func(fixture, *testing.T)
	}{
		{"CommitKeepsAllAndRollbackNothing", fixture.commitAndRollback},
		{"AKeyIsStoredOnce", fixture.repeatKey},
		{"ARefusalLeavesTheTransactionUsable", fixture.refusals},
		{"AFollowerWakesWithoutPolling", fixture.wakeUp},
	}
	for _, check := range checks {
		t.Run(check.name, func(t *testing.T) {
			f := fixture{Subject: open(t)}
			f.hub = eventhub.New(eventhub.Config{Store: f.Store})
			t.Cleanup(func() { require.NoError(t, f.hub.Close(context.Background())) })
			check.run(f, t)
		})
	}
}

// fixture is a subject with a hub on its store.
type fixture struct {
	Subject
	hub *eventhub.Hub
}

// publish publishes an event within tx.
func (f fixture) publish(t *testing.T, tx Tx, options ...eventhub.PublishOption) eventhub.ID {
	t.Helper()
	id, err := f.hub.PublishTx(t.Context(), tx.Joined, "s", sample.Delta("in a transaction"), options...)
	require.NoError(t, err)
	return id
}

// commit stores an event outside any transaction of the application's.
func (f fixture) commit(t *testing.T, options ...eventhub.PublishOption) eventhub.ID {
	t.Helper()
	env, err := f.hub.Commit(t.Context(), "s", sample.Delta("by itself"), options...)
	require.NoError(t, err)
	return env.ID
}

// insertOrder makes a change of the application's own within tx.
func (f fixture) insertOrder(t *testing.T, tx Tx) {
	t.Helper()
	_, err := tx.Exec("INSERT INTO " + f.Orders + " VALUES (1)")
	require.NoError(t, err)
}

// expectOrders counts the committed orders. A Tx cannot run a query, so it counts by a
// DELETE that it rolls back.
func (f fixture) expectOrders(t *testing.T, want int64) {
	t.Helper()
	tx := f.Begin()
	orders, err := tx.Exec("DELETE FROM " + f.Orders)
	require.NoError(t, err)
	require.NoError(t, tx.Rollback())
	require.Equal(t, want, orders)
}

func (f fixture) history(t *testing.T) []eventhub.Envelope {
	t.Helper()
	var events []eventhub.Envelope
	for env, err := range f.hub.History(t.Context(), eventhub.Filter{}, eventhub.Cursor{}) {
		require.NoError(t, err)
		events = append(events, env)
	}
	return events
}

// expectLog expects the log to have just these events, in order and with no gap in
// their positions.
func (f fixture) expectLog(t *testing.T, want ...eventhub.ID) {
	t.Helper()
	var got []eventhub.ID
	for _, env := range f.history(t) {
		got = append(got, env.ID)
		require.EqualValues(t, len(got), env.Position)
	}
	require.Equal(t, want, got)
}

// addEffects adds one effect for each letter of keys, with that letter as its dedupe key.
func addEffects(t *testing.T, tx Tx, keys string) {
	t.Helper()
	var effects []store.Effect
	for _, key := range keys {
		effects = append(effects, store.Effect{
			ID:             uuid.NewString(),
			Session:        "s",
			Type:           "mail",
			Payload:        "{}",
			DedupeKey:      string(key),
			EffectProgress: store.EffectProgress{Status: store.EffectPending},
		})
	}
	outbox, ok := tx.Joined.(store.OutboxTx)
	require.True(t, ok)
	require.NoError(t, outbox.AddEffects(t.Context(), effects))
}

// expectEffects expects the dedupe keys of the outbox, in order, to spell want.
func (f fixture) expectEffects(t *testing.T, want string) {
	t.Helper()
	effects, err := f.Store.Effects(t.Context(), store.EffectQuery{})
	require.NoError(t, err)
	keys := ""
	for i := range effects {
		keys += effects[i].DedupeKey
	}
	require.Equal(t, want, keys)
}

func (f fixture) commitAndRollback(t *testing.T) {
	before := f.commit(t)
	undone := f.Begin()
	f.insertOrder(t, undone)
	f.publish(t, undone)
	addEffects(t, undone, "x")
	require.NoError(t, undone.Rollback())

	tx := f.Begin()
	f.insertOrder(t, tx)
	first := f.publish(t, tx)
	second := f.publish(t, tx)
	addEffects(t, tx, "cab")
	f.expectLog(t, before)
	f.expectEffects(t, "")
	require.NoError(t, tx.Commit())

	after := f.commit(t)
	f.expectLog(t, before, first, second, after)
	f.expectEffects(t, "cab")
	f.expectOrders(t, 1)
}

func (f fixture) repeatKey(t *testing.T) {
	old := eventhub.IdempotencyKey("old")
	fresh := eventhub.IdempotencyKey("fresh")
	first := f.commit(t, old)
	tx := f.Begin()
	require.Equal(t, first, f.publish(t, tx, old))
	second := f.publish(t, tx, fresh)
	require.Equal(t, second, f.publish(t, tx, fresh))
	addEffects(t, tx, "aba")
	require.NoError(t, tx.Commit())

	tx = f.Begin()
	require.Equal(t, second, f.publish(t, tx, fresh))
	addEffects(t, tx, "bc")
	require.NoError(t, tx.Commit())
	require.Equal(t, second, f.commit(t, fresh))
	f.expectLog(t, first, second)
	f.expectEffects(t, "abc")
}

func (f fixture) refusals(t *testing.T) {
	ctx := t.Context()
	try := func(ctx context.Context, tx eventhub.Tx) error {
		_, err := f.hub.PublishTx(ctx, tx, "s", sample.Delta("refused"))
		return err
	}
	require.ErrorIs(t, try(ctx, f.Nil), eventhub.ErrInvalid)
	foreign := f.Elsewhere()
	err := try(ctx, foreign.Joined)
	require.ErrorIs(t, err, eventhub.ErrInvalid)
	require.ErrorContains(t, err, "another database")
	require.NoError(t, foreign.Commit())

	expired, err := f.Store.AcquireLease(ctx, "expired", 0, false)
	require.NoError(t, err)
	held, err := f.Store.AcquireLease(ctx, "held", time.Hour, false)
	require.NoError(t, err)
	ended, cancel := context.WithCancel(ctx)
	cancel()

	tx := f.Begin()
	f.insertOrder(t, tx)
	first := f.publish(t, tx)
	require.ErrorIs(t, try(ended, tx.Joined), context.Canceled)
	require.ErrorIs(t, try(storage.WithFence(ctx, expired), tx.Joined), store.ErrLeaseLost)
	unstorable := eventhub.Envelope{ID: uuid.New(), Session: "s", Event: eventhub.Custom{}}
	_, err = tx.Joined.Append(ctx, eventhub.Entry{Envelope: unstorable})
	require.ErrorIs(t, err, eventhub.ErrNotStored)

	// If a context ends during the call, the event is either stored or refused as a whole.
	want := []eventhub.ID{first}
	for range 10 {
		ending, cancel := context.WithCancel(storage.WithFence(ctx, held))
		go cancel()
		id, err := f.hub.PublishTx(ending, tx.Joined, "s", sample.Delta("raced"))
		if err == nil {
			want = append(want, id)
		} else {
			require.ErrorIs(t, err, context.Canceled)
		}
	}
	last, err := f.hub.PublishTx(storage.WithFence(ctx, held), tx.Joined, "s", sample.Delta("fenced"))
	require.NoError(t, err)
	f.insertOrder(t, tx)
	require.NoError(t, tx.Commit())
	require.Error(t, try(ctx, tx.Joined), "the transaction has ended")
	f.expectLog(t, append(want, last)...)
	f.expectOrders(t, 2)
}

func (f fixture) wakeUp(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	followed := make(chan eventhub.ID)
	go func() {
		defer close(followed)
		for env, err := range f.hub.Follow(ctx, eventhub.Filter{}, eventhub.Cursor{}) {
			if err == nil {
				followed <- env.ID
			}
		}
	}()
	for range 5 {
		tx := f.Begin()
		id := f.publish(t, tx)
		f.insertOrder(t, tx)
		require.NoError(t, tx.Commit())
		assert.Equal(t, id, <-followed)
	}
	cancel()
	<-followed
}
