// Package txtest checks how a SQL store joins a transaction of the application's.
package txtest

import (
	"context"
	"database/sql"
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/store"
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
	// Begin starts a transaction on the store's database, and Elsewhere one on another.
	Begin, Elsewhere func() Tx
	// Nil is what the store makes of a nil transaction.
	Nil eventhub.Tx
}

// Tx is a transaction of the application's.
type Tx struct {
	// Joined is what the store makes of it.
	Joined eventhub.Tx
	// Exec returns how many rows the statement changed.
	Exec             func(statement string) (int64, error)
	Commit, Rollback func() error
}

// BeginSQL starts a transaction of database/sql, which ends with the test at the latest.
func BeginSQL(t *testing.T, db *sql.DB, join func(*sql.Tx) eventhub.Tx) Tx {
	t.Helper()
	tx, err := db.BeginTx(t.Context(), nil)
	require.NoError(t, err)
	return Tx{Joined: join(tx), Commit: tx.Commit, Rollback: tx.Rollback, Exec: func(statement string) (int64, error) {
		result, err := tx.ExecContext(t.Context(), statement)
		if err != nil {
			return 0, err
		}
		return result.RowsAffected()
	}}
}

// Run runs each check as a subtest, on a new subject.
func Run(t *testing.T, open func(*testing.T) Subject) {
	t.Helper()
	for _, check := range []struct {
		name string
		run  func(scene, *testing.T)
	}{
		{"CommitKeepsAllAndRollbackNothing", scene.commitAndRollback},
		{"EveryEventComesBackTheSame", scene.roundTrip},
		{"AKeyIsStoredOnce", scene.repeatKey},
		{"ARefusalLeavesTheTransactionUsable", scene.refusals},
		{"AFollowerWakesWithoutPolling", scene.wakeUp},
	} {
		t.Run(check.name, func(t *testing.T) {
			s := scene{Subject: open(t)}
			s.hub = eventhub.New(eventhub.Config{Store: s.Store})
			t.Cleanup(func() { require.NoError(t, s.hub.Close(context.Background())) })
			check.run(s, t)
		})
	}
}

type scene struct {
	Subject
	hub *eventhub.Hub
}

func (s scene) publish(t *testing.T, tx Tx, options ...eventhub.PublishOption) eventhub.ID {
	t.Helper()
	id, err := s.hub.PublishTx(t.Context(), tx.Joined, "s", sample.Delta("in a transaction"), options...)
	require.NoError(t, err)
	return id
}

func (s scene) commit(t *testing.T, options ...eventhub.PublishOption) eventhub.ID {
	t.Helper()
	env, err := s.hub.Commit(t.Context(), "s", sample.Delta("by itself"), options...)
	require.NoError(t, err)
	return env.ID
}

func (s scene) order(t *testing.T, tx Tx) {
	t.Helper()
	_, err := tx.Exec("INSERT INTO " + s.Orders + " VALUES (1)")
	require.NoError(t, err)
}

func (s scene) expectOrders(t *testing.T, want int64) {
	t.Helper()
	tx := s.Begin()
	orders, err := tx.Exec("DELETE FROM " + s.Orders)
	require.NoError(t, err)
	require.NoError(t, tx.Rollback())
	require.Equal(t, want, orders)
}

func (s scene) history(t *testing.T) (events []eventhub.Envelope) {
	t.Helper()
	for env, err := range s.hub.History(t.Context(), eventhub.Filter{}, eventhub.Cursor{}) {
		require.NoError(t, err)
		events = append(events, env)
	}
	return events
}

// expectLog also expects no gap in the positions.
func (s scene) expectLog(t *testing.T, want ...eventhub.ID) {
	t.Helper()
	var got []eventhub.ID
	for _, env := range s.history(t) {
		got = append(got, env.ID)
		require.EqualValues(t, len(got), env.Position)
	}
	require.Equal(t, want, got)
}

// addEffects adds one effect for each letter of keys.
func addEffects(t *testing.T, tx Tx, keys string) {
	t.Helper()
	var effects []store.Effect
	for _, key := range keys {
		effects = append(effects, store.Effect{
			ID: uuid.NewString(), Session: "s", Type: "mail", Payload: "{}", DedupeKey: string(key),
			EffectProgress: store.EffectProgress{Status: store.EffectPending},
		})
	}
	outbox, ok := tx.Joined.(store.OutboxTx)
	require.True(t, ok)
	require.NoError(t, outbox.AddEffects(t.Context(), effects))
}

func (s scene) expectEffects(t *testing.T, want string) {
	t.Helper()
	effects, err := s.Store.Effects(t.Context(), store.EffectQuery{})
	require.NoError(t, err)
	keys := ""
	for i := range effects {
		keys += effects[i].DedupeKey
	}
	require.Equal(t, want, keys)
}

func (s scene) commitAndRollback(t *testing.T) {
	before, undone := s.commit(t), s.Begin()
	s.order(t, undone)
	s.publish(t, undone)
	addEffects(t, undone, "x")
	require.NoError(t, undone.Rollback())

	tx := s.Begin()
	s.order(t, tx)
	first, second := s.publish(t, tx), s.publish(t, tx)
	addEffects(t, tx, "cab")
	s.expectLog(t, before)
	s.expectEffects(t, "")
	require.NoError(t, tx.Commit())

	s.expectLog(t, before, first, second, s.commit(t))
	s.expectEffects(t, "cab")
	s.expectOrders(t, 1)
}

func (s scene) roundTrip(t *testing.T) {
	tx := s.Begin()
	var want []eventhub.Envelope
	for _, event := range slices.Concat(sample.EachType(), sample.Awkward()) {
		env := eventhub.Envelope{
			ID: uuid.New(), Session: "run '\"?$1", Time: time.UnixMilli(1e12).UTC(), Event: event, CausedBy: uuid.New(), Tenant: "acme",
			Actor: eventhub.Actor{Type: eventhub.ActorStaff, ID: "7"}, Trace: eventhub.Trace{Parent: "00-ab-cd-01", State: "k=v"},
			Priority: eventhub.PriorityHigh,
		}
		for range 2 {
			id, err := tx.Joined.Append(t.Context(), eventhub.Entry{Envelope: env})
			require.NoError(t, err)
			require.Equal(t, env.ID, id)
		}
		want = append(want, env)
	}
	require.NoError(t, tx.Commit())
	head, err := s.hub.Head(t.Context())
	require.NoError(t, err)
	for i := range want {
		want[i].Position, want[i].Cursor = int64(i+1), eventhub.NewCursor(head.Log(), int64(i+1))
	}
	require.Equal(t, want[len(want)-1].Cursor, head)
	require.Equal(t, want, s.history(t))
}

func (s scene) repeatKey(t *testing.T) {
	old, fresh := eventhub.IdempotencyKey("old"), eventhub.IdempotencyKey("fresh")
	first, tx := s.commit(t, old), s.Begin()
	require.Equal(t, first, s.publish(t, tx, old))
	second := s.publish(t, tx, fresh)
	require.Equal(t, second, s.publish(t, tx, fresh))
	addEffects(t, tx, "aba")
	require.NoError(t, tx.Commit())

	tx = s.Begin()
	require.Equal(t, second, s.publish(t, tx, fresh))
	addEffects(t, tx, "bc")
	require.NoError(t, tx.Commit())
	require.Equal(t, second, s.commit(t, fresh))
	s.expectLog(t, first, second)
	s.expectEffects(t, "abc")
}

func (s scene) refusals(t *testing.T) {
	ctx := t.Context()
	try := func(ctx context.Context, tx eventhub.Tx) error {
		_, err := s.hub.PublishTx(ctx, tx, "s", sample.Delta("refused"))
		return err
	}
	require.ErrorIs(t, try(ctx, s.Nil), eventhub.ErrInvalid)
	foreign := s.Elsewhere()
	err := try(ctx, foreign.Joined)
	require.ErrorIs(t, err, eventhub.ErrInvalid)
	require.ErrorContains(t, err, "another database")
	require.NoError(t, foreign.Commit())

	expired, err := s.Store.AcquireLease(ctx, "expired", 0, false)
	require.NoError(t, err)
	held, err := s.Store.AcquireLease(ctx, "held", time.Hour, false)
	require.NoError(t, err)
	ended, cancel := context.WithCancel(ctx)
	cancel()

	tx := s.Begin()
	s.order(t, tx)
	first := s.publish(t, tx)
	require.ErrorIs(t, try(ended, tx.Joined), context.Canceled)
	require.ErrorIs(t, try(storage.WithFence(ctx, expired), tx.Joined), store.ErrLeaseLost)
	_, err = tx.Joined.Append(ctx, eventhub.Entry{Envelope: eventhub.Envelope{ID: uuid.New(), Session: "s", Event: eventhub.Custom{}}})
	require.ErrorIs(t, err, eventhub.ErrNotStored)
	want := []eventhub.ID{first}
	for range 10 { // a context that ends during the call
		ending, cancel := context.WithCancel(storage.WithFence(ctx, held))
		go cancel()
		if id, err := s.hub.PublishTx(ending, tx.Joined, "s", sample.Delta("raced")); err == nil {
			want = append(want, id)
		} else {
			require.ErrorIs(t, err, context.Canceled)
		}
	}
	last, err := s.hub.PublishTx(storage.WithFence(ctx, held), tx.Joined, "s", sample.Delta("fenced"))
	require.NoError(t, err)
	s.order(t, tx)
	require.NoError(t, tx.Commit())
	require.Error(t, try(ctx, tx.Joined), "the transaction has ended")
	s.expectLog(t, append(want, last)...)
	s.expectOrders(t, 2)
}

func (s scene) wakeUp(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	followed := make(chan eventhub.ID)
	go func() {
		defer close(followed)
		for env, err := range s.hub.Follow(ctx, eventhub.Filter{}, eventhub.Cursor{}) {
			if err == nil {
				followed <- env.ID
			}
		}
	}()
	for range 5 {
		tx := s.Begin()
		id := s.publish(t, tx)
		s.order(t, tx)
		require.NoError(t, tx.Commit())
		assert.Equal(t, id, <-followed)
	}
	cancel()
	<-followed
}
