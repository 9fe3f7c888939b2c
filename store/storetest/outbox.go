package storetest

import (
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store"
)

func effect(id, session, kind string) store.Effect {
	return store.Effect{
		ID: id, Session: session, CheckpointID: "c", Type: kind, Payload: `{"z":1,"a":"\u0000"}`, DedupeKey: "key-" + id,
		Created: epoch, EffectProgress: store.EffectProgress{Status: "pending", Updated: epoch},
	}
}

func (s subject) addEffects(checkpoint store.Checkpoint, effects ...store.Effect) {
	s.t.Helper()
	update := store.OutboxUpdate{Checkpoint: checkpoint, Effects: effects}
	require.NoError(s.t, as[store.Outbox](s).AddEffects(s.t.Context(), store.Lease{}, update))
}

func (s subject) effects(query store.EffectQuery) []store.Effect {
	s.t.Helper()
	return must(as[store.Outbox](s).Effects(s.t.Context(), query))(s.t)
}

var pending = store.EffectProgress{Status: "pending"}

// advance moves a pending effect on.
func (s subject) advance(id string, to store.EffectProgress) {
	s.t.Helper()
	require.NoError(s.t, as[store.Outbox](s).UpdateEffect(s.t.Context(), store.Lease{}, id, pending, to))
}

// effectIDs joins the IDs, which are single letters.
func effectIDs(effects []store.Effect) (ids string) {
	for _, e := range effects {
		ids += e.ID
	}
	return ids
}

var outboxChecks = []check{
	{"AddListAndUpdate", func(t *testing.T, s subject) {
		want := effect("b", "s", "mail")
		s.addEffects(store.Checkpoint{}, effect("c", "t", "mail"), want, effect("a", "s", "mail"))
		want.EffectProgress = store.EffectProgress{
			Status: "failed", Attempts: 2, Error: "no", Updated: epoch.Add(1e9), LastAttempt: epoch.Add(2e9), Due: epoch.Add(3e9),
			Owner: store.Lease{Name: "runner", Token: 1<<62 + 1},
		}
		s.advance("b", want.EffectProgress)
		got := s.effects(store.EffectQuery{ID: "b"})
		require.Len(t, got, 1)
		want.Number = got[0].Number
		require.Equal(t, want, got[0])

		require.Equal(t, "cba", effectIDs(s.effects(store.EffectQuery{})))
		require.Equal(t, "ba", effectIDs(s.effects(store.EffectQuery{Session: "s"})))
		require.Equal(t, "ca", effectIDs(s.effects(store.EffectQuery{Status: "pending"})))
		require.Equal(t, "a", effectIDs(s.effects(store.EffectQuery{After: want.Number})))
		require.Equal(t, "c", effectIDs(s.effects(store.EffectQuery{Limit: 1})))
		err := as[store.Outbox](s).UpdateEffect(t.Context(), store.Lease{}, "b", pending, want.EffectProgress)
		require.ErrorIs(t, err, eventhub.ErrNotFound)
	}},
	{"ADedupeKeyIsStoredOnce", func(t *testing.T, s subject) {
		twin := effect("b", "s", "mail")
		twin.DedupeKey = "key-a"
		s.addEffects(store.Checkpoint{}, effect("a", "s", "mail"), twin)
		s.advance("a", store.EffectProgress{Status: "completed"})
		s.addEffects(store.Checkpoint{}, twin, effect("c", "s", "mail"))
		require.Equal(t, "ac", effectIDs(s.effects(store.EffectQuery{})))
	}},
	{"AnEventIsProcessedOnce", func(t *testing.T, s subject) {
		outbox := as[store.Outbox](s)
		require.ErrorIs(t, errorOf(outbox.Checkpoint(t.Context(), "s")), eventhub.ErrNotFound)
		second := store.Checkpoint{Session: "s", ID: "two", State: "2", Processed: 7}
		s.addEffects(store.Checkpoint{Session: "s", ID: "one", State: "1", Processed: 3}, effect("a", "s", "mail"))
		s.addEffects(second, effect("b", "s", "mail"))
		s.addEffects(store.Checkpoint{Session: "s", ID: "again", State: "3", Processed: 7}, effect("c", "s", "mail"))
		require.Equal(t, second, must(outbox.Checkpoint(t.Context(), "s"))(t))
		require.Equal(t, "ab", effectIDs(s.effects(store.EffectQuery{})))
	}},
	{"WritesAreFenced", func(t *testing.T, s subject) {
		ctx, outbox := t.Context(), as[store.Outbox](s)
		inTime := store.OutboxUpdate{Effects: []store.Effect{effect("a", "s", "mail")}}
		require.NoError(t, outbox.AddEffects(ctx, s.lease("held", time.Hour), inTime))
		late := store.OutboxUpdate{
			Checkpoint: store.Checkpoint{Session: "s", State: "1", Processed: 1},
			Effects:    []store.Effect{effect("b", "s", "mail")},
		}
		completed := store.EffectProgress{Status: "completed"}
		for _, ended := range s.endedLeases() {
			require.ErrorIs(t, outbox.AddEffects(ctx, ended, late), store.ErrLeaseLost)
			require.ErrorIs(t, outbox.UpdateEffect(ctx, ended, "a", pending, completed), store.ErrLeaseLost)
		}
		require.ErrorIs(t, errorOf(outbox.Checkpoint(ctx, "s")), eventhub.ErrNotFound)
		require.Equal(t, "a", effectIDs(s.effects(store.EffectQuery{Status: "pending"})))
	}},
	{"OnlyASessionsFirstOpenEffectIsReady", func(t *testing.T, s subject) {
		ready := func(query store.ReadyQuery) string {
			query.Now = epoch
			return effectIDs(must(as[store.Outbox](s).ReadyEffects(t.Context(), query))(t))
		}
		s.addEffects(store.Checkpoint{}, effect("a", "s", "chat"), effect("b", "s", "mail"),
			effect("c", "t", "mail"), effect("d", "t", "mail"), effect("e", "u", "mail"), effect("f", "u", "mail"))
		s.advance("c", store.EffectProgress{Status: "executing", Due: epoch})
		s.advance("e", store.EffectProgress{Status: "pending", Due: epoch.Add(time.Second)})
		mail := []string{"mail"}
		require.Empty(t, ready(store.ReadyQuery{}))
		require.Equal(t, "c", ready(store.ReadyQuery{Types: mail}))
		require.Equal(t, "ac", ready(store.ReadyQuery{Types: []string{"mail", "chat"}}))

		s.advance("a", store.EffectProgress{Status: "failed"})
		require.Equal(t, "b", ready(store.ReadyQuery{Types: mail, Limit: 1}))
		require.Equal(t, "c", ready(store.ReadyQuery{Types: mail, After: s.effects(store.EffectQuery{ID: "b"})[0].Number}))
	}},
	{"AnEffectHasOneOwner", func(t *testing.T, s subject) {
		ctx, outbox := t.Context(), as[store.Outbox](s)
		executing := func(owner store.Lease) store.EffectProgress {
			return store.EffectProgress{Status: "executing", Attempts: 1, Owner: owner}
		}
		alive := s.lease("alive", time.Hour)
		lapsed := s.lease("lapsed", 0)
		next := s.lease("next", time.Hour)
		s.addEffects(store.Checkpoint{}, effect("a", "s", "mail"), effect("b", "t", "mail"), effect("c", "u", "chat"))
		s.advance("a", executing(alive))
		s.advance("b", executing(lapsed))
		s.advance("c", store.EffectProgress{Status: "pending", Attempts: 1})
		require.Equal(t, "b", effectIDs(must(outbox.ReadyEffects(ctx, store.ReadyQuery{Types: []string{"mail"}}))(t)))

		require.ErrorIs(t, outbox.UpdateEffect(ctx, next, "a", executing(alive), executing(next)), store.ErrLeaseHeld)
		require.ErrorIs(t, outbox.UpdateEffect(ctx, next, "a", executing(next), pending), eventhub.ErrNotFound)
		require.ErrorIs(t, outbox.UpdateEffect(ctx, next, "c", pending, executing(next)), eventhub.ErrNotFound)
		require.NoError(t, outbox.UpdateEffect(ctx, next, "b", executing(lapsed), executing(next)))
		require.ErrorIs(t, as[store.Leases](s).RenewLease(ctx, lapsed, time.Hour), store.ErrLeaseLost)
		require.NoError(t, outbox.UpdateEffect(ctx, alive, "a", executing(alive), pending))
	}},
	{"HeadsTellWhereSessionsStand", func(t *testing.T, s subject) {
		s.addEffects(store.Checkpoint{}, effect("a", "s", "mail"), effect("b", "s", "mail"), effect("c", "s", "mail"),
			effect("d", "t", "mail"), effect("e", "u", "mail"))
		s.advance("a", store.EffectProgress{Status: "completed"})
		s.advance("d", store.EffectProgress{Status: "failed"})
		sessions, all := []string{"s"}, s.effects(store.EffectQuery{})
		for i := range 600 {
			sessions = append(sessions, strconv.Itoa(i))
		}
		require.Equal(t, map[string]store.OutboxHead{"s": {Open: all[1].Number, Last: all[2].Number}, "t": {Last: all[3].Number}},
			must(as[store.Outbox](s).OutboxHeads(t.Context(), append(sessions, "t")))(t))
		newest := must(as[store.Outbox](s).NewestEffects(t.Context(), 2))(t)
		require.Equal(t, map[int64]string{all[3].Number: "t", all[4].Number: "u"}, newest)
	}},
	{"OnlyFinishedEffectsArePruned", func(t *testing.T, s subject) {
		ctx, outbox := t.Context(), as[store.Outbox](s)
		later := epoch.Add(time.Hour)
		s.addEffects(store.Checkpoint{},
			effect("a", "s", "mail"), effect("b", "s", "mail"), effect("c", "s", "mail"), effect("d", "s", "mail"))
		s.advance("b", store.EffectProgress{Status: "completed", Updated: epoch})
		s.advance("c", store.EffectProgress{Status: "failed", Updated: epoch})
		s.advance("d", store.EffectProgress{Status: "completed", Updated: later})
		require.Equal(t, 1, must(outbox.PruneEffects(ctx, later, 1))(t))
		require.Equal(t, 1, must(outbox.PruneEffects(ctx, later, 0))(t))
		require.Equal(t, "ad", effectIDs(s.effects(store.EffectQuery{})))
	}},
	{"GoesWithADeletedSession", func(t *testing.T, s subject) {
		s.add(entries(1, "s")...)
		update := store.OutboxUpdate{
			Checkpoint: store.Checkpoint{Session: "s", State: "1", Processed: 1}, IfLogged: true,
			Effects: []store.Effect{effect("a", "s", "mail"), effect("b", "t", "mail")},
		}
		require.NoError(t, as[store.Outbox](s).AddEffects(t.Context(), store.Lease{}, update))
		require.NoError(t, s.DeleteSession(t.Context(), "s"))
		require.NoError(t, as[store.Outbox](s).AddEffects(t.Context(), store.Lease{}, update))
		require.ErrorIs(t, errorOf(as[store.Outbox](s).Checkpoint(t.Context(), "s")), eventhub.ErrNotFound)
		require.Equal(t, "b", effectIDs(s.effects(store.EffectQuery{})))
	}},
}
