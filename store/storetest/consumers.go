package storetest

import (
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store"
)

// progress returns an update whose state only a store that keeps JSON as text gives back.
func progress(name string, floor int64, dead ...store.DeadLetter) store.ConsumerUpdate {
	saved := store.Consumer{Name: name, Floor: floor, State: `{"z":1,"a":"\u0000"}`, Updated: epoch}
	return store.ConsumerUpdate{Consumer: saved, Dead: dead}
}

func letter(seq int64, session string) store.DeadLetter {
	return store.DeadLetter{
		Consumer: "mail", ID: "id" + strconv.FormatInt(seq, 10), Seq: seq, Session: session,
		Event: `{"name":"x"}`, Attempts: 3, Error: "no'; --", Failed: epoch,
	}
}

func (s subject) save(update store.ConsumerUpdate) {
	s.t.Helper()
	require.NoError(s.t, as[store.Consumers](s).SaveConsumer(s.t.Context(), store.Lease{}, update))
}

func (s subject) letters(query store.DeadLetterQuery) []store.DeadLetter {
	s.t.Helper()
	query.Consumer = "mail"
	return must(as[store.Consumers](s).DeadLetters(s.t.Context(), query))(s.t)
}

var consumerChecks = []check{
	{"SaveListAndRemove", func(t *testing.T, s subject) {
		ctx, consumers := t.Context(), as[store.Consumers](s)
		s.save(progress("mail", 1, letter(1, "")))
		s.save(progress("mail", 2))
		s.save(progress("Zip", 0))
		mail := progress("mail", 2).Consumer
		mail.DeadLetters = 1
		require.Equal(t, []store.Consumer{progress("Zip", 0).Consumer, mail}, must(consumers.Consumers(ctx, ""))(t))
		require.Equal(t, []store.Consumer{mail}, must(consumers.Consumers(ctx, "mail"))(t))

		require.NoError(t, consumers.RemoveConsumer(ctx, "mail"))
		require.ErrorIs(t, consumers.RemoveConsumer(ctx, "mail"), eventhub.ErrNotFound)
		require.Empty(t, must(consumers.Consumers(ctx, "mail"))(t))
		require.Empty(t, s.letters(store.DeadLetterQuery{}))
	}},
	{"SaveIsFenced", func(t *testing.T, s subject) {
		ctx, consumers := t.Context(), as[store.Consumers](s)
		require.NoError(t, consumers.SaveConsumer(ctx, s.lease("held", time.Hour), progress("mail", 1)))
		for _, ended := range s.endedLeases() {
			require.ErrorIs(t, consumers.SaveConsumer(ctx, ended, progress("mail", 9, letter(9, ""))), store.ErrLeaseLost)
		}
		require.Equal(t, []store.Consumer{progress("mail", 1).Consumer}, must(consumers.Consumers(ctx, ""))(t))
	}},
	{"DeadLetters", func(t *testing.T, s subject) {
		ctx, consumers := t.Context(), as[store.Consumers](s)
		a := letter(2, "")
		b := letter(10, "s")
		c := letter(30, "s")
		s.save(progress("mail", 30, c, a, b))
		s.save(progress("other", 30, letter(5, "")))
		require.Equal(t, []store.DeadLetter{a, b, c}, s.letters(store.DeadLetterQuery{}))
		require.Equal(t, []store.DeadLetter{b}, s.letters(store.DeadLetterQuery{After: 2, Limit: 1}))

		require.NoError(t, consumers.RetryDeadLetter(ctx, "mail", b.ID))
		b.Retry = true
		require.Equal(t, []store.DeadLetter{b}, s.letters(store.DeadLetterQuery{Retry: true}))
		b.Retry = false
		b.Attempts = 4
		b.Error = "again"
		update := progress("mail", 30, b)
		update.Revived = []string{a.ID}
		s.save(update)
		require.NoError(t, consumers.DiscardDeadLetter(ctx, "mail", c.ID))
		require.Equal(t, []store.DeadLetter{b}, s.letters(store.DeadLetterQuery{}))

		require.ErrorIs(t, consumers.DiscardDeadLetter(ctx, "mail", c.ID), eventhub.ErrNotFound)
		require.ErrorIs(t, consumers.RetryDeadLetter(ctx, "other", b.ID), eventhub.ErrNotFound)
	}},
	{"DeletingASessionTakesItsDeadLetters", func(t *testing.T, s subject) {
		s.add(entries(1, "s")...)
		s.save(progress("mail", 2, letter(1, "s"), letter(2, "t")))
		require.NoError(t, s.DeleteSession(t.Context(), "s"))
		require.Equal(t, []store.DeadLetter{letter(2, "t")}, s.letters(store.DeadLetterQuery{}))
	}},
	{"PruningKeepsWhatIsUnread", func(t *testing.T, s subject) {
		ctx, pruner := t.Context(), as[eventhub.Pruner](s)
		stored := s.add(entries(10, "s")...)
		s.save(progress("mail", stored[2].Cursor.Seq(), letter(1, "s")))
		s.save(progress("ahead", stored[7].Cursor.Seq()))
		require.Equal(t, 3, must(pruner.Prune(ctx, eventhub.PruneStep{Keep: 1, Limit: 100}))(t))
		require.Equal(t, stored[3:], s.all(eventhub.Query{}))
		require.Equal(t, 6, must(pruner.Prune(ctx, eventhub.PruneStep{Keep: 1, Limit: 100, Unread: true}))(t))
		require.Len(t, s.letters(store.DeadLetterQuery{}), 1)
	}},
}
