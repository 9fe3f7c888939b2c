package storetest

import (
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/store"
)

// Tx is an open transaction of the application's.
type Tx struct {
	// Joined is what the store makes of the transaction, for [eventhub.Hub.PublishTx].
	Joined eventhub.Tx
	// Commit and Rollback end the transaction.
	Commit, Rollback func() error
}

// RunTx checks how a store joins transactions: [eventhub.Tx], and [store.OutboxTx] if
// that is implemented. For each check it calls open, which returns a new, empty store
// and a function that begins a transaction on that store's database. Only one
// transaction is open at a time, and the store is read meanwhile.
func RunTx(t *testing.T, open func(*testing.T) (s eventhub.Store, begin func() Tx)) {
	t.Helper()
	for _, group := range txGroups {
		t.Run(group.name, func(t *testing.T) {
			for _, c := range group.checks {
				t.Run(c.name, func(t *testing.T) {
					opened, begin := open(t)
					c.run(t, txSubject{subject{opened, t}, begin})
				})
			}
		})
	}
}

var txGroups = []struct {
	name   string
	checks []txCheck
}{
	{"Tx", appendTxChecks},
	{"OutboxTx", outboxTxChecks},
}

type txCheck struct {
	name string
	run  func(*testing.T, txSubject)
}

type txSubject struct {
	subject
	beginTx func() Tx
}

// begin starts a transaction, which is rolled back if the test leaves it open.
func (s txSubject) begin() Tx {
	tx := s.beginTx()
	s.t.Cleanup(func() { _ = tx.Rollback() }) // it fails for a transaction that has ended
	return tx
}

func (s txSubject) appendIn(tx Tx, e eventhub.Entry) eventhub.ID {
	s.t.Helper()
	return must(tx.Joined.Append(s.t.Context(), e))(s.t)
}

// expectLog fails unless the log has just these events, all of one session and with
// no gap in their positions.
func (s txSubject) expectLog(want ...eventhub.ID) {
	s.t.Helper()
	var got []eventhub.ID
	for _, env := range s.all(eventhub.Query{}) {
		got = append(got, env.ID)
		require.EqualValues(s.t, len(got), env.Position)
	}
	require.Equal(s.t, want, got)
}

func delta(key string) eventhub.Entry {
	e := entry("s", sample.Delta("x"))
	e.Key = key
	return e
}

var appendTxChecks = []txCheck{
	{"CommitKeepsAllAndRollbackNothing", func(t *testing.T, s txSubject) {
		before := s.add(delta(""))[0].ID
		undone := s.begin()
		s.appendIn(undone, delta(""))
		require.NoError(t, undone.Rollback())

		tx := s.begin()
		first := s.appendIn(tx, delta(""))
		second := s.appendIn(tx, delta(""))
		s.expectLog(before)
		require.NoError(t, tx.Commit())

		s.expectLog(before, first, second)
		after := s.add(delta(""))[0].ID
		s.expectLog(before, first, second, after)
	}},
	{"EveryEventComesBackTheSameAndOnce", func(t *testing.T, s txSubject) {
		tx := s.begin()
		var want []eventhub.Envelope
		for _, event := range slices.Concat(sample.EachType(), sample.Awkward()) {
			e := entry("run '\"?$1", event)
			e.CausedBy = uuid.New()
			e.Tenant = "acme"
			e.Actor = eventhub.Actor{Type: eventhub.ActorStaff, ID: "7"}
			e.Trace = eventhub.Trace{Parent: "00-ab-cd-01", State: "k=v"}
			e.Priority = eventhub.PriorityHigh
			require.Equal(t, e.ID, s.appendIn(tx, e))
			require.Equal(t, e.ID, s.appendIn(tx, e), "a repeat")
			want = append(want, e.Envelope)
		}
		require.NoError(t, tx.Commit())

		head := s.head()
		got := s.all(eventhub.Query{})
		require.Len(t, got, len(want))
		for i := range want {
			want[i].Position = int64(i + 1)
			want[i].Cursor = got[i].Cursor
		}
		require.Equal(t, want, got)
		require.Equal(t, got[len(got)-1].Cursor, head)
	}},
	{"AKeyIsStoredOnce", func(t *testing.T, s txSubject) {
		first := s.add(delta("old"))[0].ID
		tx := s.begin()
		require.Equal(t, first, s.appendIn(tx, delta("old")))
		second := s.appendIn(tx, delta("fresh"))
		require.Equal(t, second, s.appendIn(tx, delta("fresh")))
		require.NoError(t, tx.Commit())

		tx = s.begin()
		require.Equal(t, second, s.appendIn(tx, delta("fresh")))
		require.NoError(t, tx.Commit())
		require.Equal(t, second, s.add(delta("fresh"))[0].ID)
		s.expectLog(first, second)
	}},
	{"ARefusalLeavesTheTransactionAsItWas", func(t *testing.T, s txSubject) {
		tx := s.begin()
		first := s.appendIn(tx, delta(""))
		require.ErrorIs(t, errorOf(tx.Joined.Append(t.Context(), entry("s", eventhub.Custom{}))), eventhub.ErrNotStored)
		second := s.appendIn(tx, delta(""))
		require.NoError(t, tx.Commit())
		s.expectLog(first, second)
	}},
	{"AppendIsFenced", func(t *testing.T, s txSubject) {
		ended := s.endedLeases()
		held := s.lease("held", time.Hour)
		tx := s.begin()
		fenced := delta("")
		for _, lease := range ended {
			fenced.Fence = lease
			require.ErrorIs(t, errorOf(tx.Joined.Append(t.Context(), fenced)), store.ErrLeaseLost)
		}
		fenced.Fence = held
		id := s.appendIn(tx, fenced)
		require.NoError(t, tx.Commit())
		s.expectLog(id)
	}},
}

// addEffectsIn adds one effect for each letter of ids, or skips the test if the
// transaction is no [store.OutboxTx].
func (s txSubject) addEffectsIn(tx Tx, ids string) {
	s.t.Helper()
	outbox, err := storage.As[store.OutboxTx](tx.Joined)
	if err != nil {
		s.t.Skip(err)
	}
	var effects []store.Effect
	for _, id := range ids {
		effects = append(effects, effect(string(id), "s", "mail"))
	}
	require.NoError(s.t, outbox.AddEffects(s.t.Context(), effects))
}

func (s txSubject) expectEffects(ids string) {
	s.t.Helper()
	require.Equal(s.t, ids, effectIDs(s.effects(store.EffectQuery{})))
}

var outboxTxChecks = []txCheck{
	{"CommitKeepsAllInOrderAndRollbackNothing", func(t *testing.T, s txSubject) {
		undone := s.begin()
		s.addEffectsIn(undone, "x")
		require.NoError(t, undone.Rollback())

		tx := s.begin()
		s.addEffectsIn(tx, "cab")
		s.expectEffects("")
		require.NoError(t, tx.Commit())
		s.expectEffects("cab")
	}},
	{"ADedupeKeyIsStoredOnce", func(t *testing.T, s txSubject) {
		for _, ids := range []string{"aba", "bc"} {
			tx := s.begin()
			s.addEffectsIn(tx, ids)
			require.NoError(t, tx.Commit())
		}
		s.expectEffects("abc")
	}},
}
