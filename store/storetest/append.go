package storetest

import (
	"context"
	"io"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
)

var appendChecks = []check{
	{"EveryEventComesBackTheSame", func(t *testing.T, s subject) {
		var batch []eventhub.Entry
		large := sample.Delta(strings.Repeat("é", 1<<20))
		for _, event := range slices.Concat(sample.EachType(), sample.Awkward(), []eventhub.Event{large}) {
			batch = append(batch, entry("run '\"%é", event))
		}
		require.Equal(t, s.add(batch...), s.all(eventhub.Query{}))
	}},
	{"EachFieldOfTheEnvelopeIsKept", func(t *testing.T, s subject) {
		var want []eventhub.Envelope
		for _, set := range []func(*eventhub.Entry){
			func(e *eventhub.Entry) { e.Session = "" },
			func(e *eventhub.Entry) { e.CausedBy = uuid.New() },
			func(e *eventhub.Entry) { e.Tenant = "acme" },
			func(e *eventhub.Entry) { e.Actor = eventhub.Actor{Type: eventhub.ActorStaff, ID: "7"} },
			func(e *eventhub.Entry) { e.Trace = eventhub.Trace{Parent: "00-ab-cd-01", State: "k=v"} },
			func(e *eventhub.Entry) { e.Priority = eventhub.PriorityHigh },
			func(e *eventhub.Entry) { e.Time = epoch.AddDate(-100, 0, 0) },
		} {
			e := entry("s", sample.Delta("x"))
			set(&e)
			want = append(want, s.add(e)...)
		}
		require.Equal(t, want, s.all(eventhub.Query{}))
	}},
	{"PositionsCountWithinASessionAndCursorsSort", func(t *testing.T, s subject) {
		require.Zero(t, s.head().Seq())
		require.False(t, s.head().IsZero(), "the head of a new log names the log")
		stored := slices.Concat(s.add(entries(2, "a")...), s.add(entries(1, "b")[0], entries(1, "")[0], entries(1, "a")[0]))
		var positions []int64
		for i, env := range stored {
			positions = append(positions, env.Position)
			if i > 0 {
				require.Less(t, stored[i-1].Cursor.String(), env.Cursor.String())
			}
		}
		require.Equal(t, []int64{1, 2, 1, 0, 3}, positions)
		require.Equal(t, stored[4].Cursor, s.head())
	}},
	{"AnEmptyBatchChangesNothing", func(t *testing.T, s subject) {
		s.add()
		require.Zero(t, s.head().Seq())
	}},
	{"ABatchIsAtomic", func(t *testing.T, s subject) {
		_, err := s.Append(t.Context(), append(entries(3000, "s"), entry("s", eventhub.Custom{})))
		require.ErrorIs(t, err, eventhub.ErrNotStored)
		require.Empty(t, s.all(eventhub.Query{}))
		require.Empty(t, s.sessions(eventhub.SessionQuery{}))
		require.EqualValues(t, 1, s.add(entries(1, "s")...)[0].Position)
	}},
	{"ACanceledAppendStoresAllOrNothing", func(t *testing.T, s subject) {
		const size = 300
		succeeded := 0
		for range 10 {
			ctx, cancel := context.WithCancel(t.Context())
			go cancel()
			if _, err := s.Append(ctx, entries(size, "s")); err == nil {
				succeeded += size
			}
		}
		stored := len(s.all(eventhub.Query{}))
		require.Zero(t, stored%size)
		require.GreaterOrEqual(t, stored, succeeded)
	}},
	{"ARepeatedIDIsStoredOnce", func(t *testing.T, s subject) {
		batch := entries(3, "s")
		first := s.add(batch[0], batch[1])
		changed := batch[1]
		changed.Event = sample.Delta("changed")
		again := s.add(changed, batch[2], batch[2])
		require.Equal(t, first[1], again[0])
		require.Equal(t, again[1], again[2])
		require.EqualValues(t, 3, again[1].Position)
		require.Equal(t, append(first, again[1]), s.all(eventhub.Query{}))
	}},
	{"AKeyIsUniqueWithinItsSessionAndTenant", func(t *testing.T, s subject) {
		keyed := func(session, tenant string) eventhub.Entry {
			e := entry(session, sample.Delta(uuid.NewString()))
			e.Key, e.Tenant = "key", tenant
			return e
		}
		first := s.add(keyed("a", ""), keyed("b", ""), keyed("", ""), keyed("a", "acme"), keyed("a", ""))
		require.Equal(t, first[0], first[4])
		require.Equal(t, first[:4], s.add(keyed("a", ""), keyed("b", ""), keyed("", ""), keyed("a", "acme")))
		require.Equal(t, first[:4], s.all(eventhub.Query{}))
	}},
	{"WhatIsStoredCannotBeChanged", func(t *testing.T, s subject) {
		options := []string{"a"}
		s.add(entry("s", eventhub.InputRequested{Type: eventhub.InputChoice, Options: options}))
		options[0] = "changed by the writer"
		for range 2 {
			read, _ := s.all(eventhub.Query{})[0].Event.(eventhub.InputRequested)
			require.Equal(t, []string{"a"}, read.Options)
			read.Options[0] = "changed by a reader"
		}
	}},
	{"ConcurrentWritersLeaveNoGapsAndAFollowerMissesNothing", func(t *testing.T, s subject) {
		const writers, batches, size = 6, 10, 5
		var writing sync.WaitGroup
		defer writing.Wait()
		for w := range writers {
			writing.Go(func() {
				for range batches {
					_, err := s.Append(t.Context(), entries(size, "s"+strconv.Itoa(w%2)))
					assert.NoError(t, err)
				}
			})
		}
		var followed []eventhub.Envelope
		positions := map[string]int64{}
		for at := (eventhub.Cursor{}); len(followed) < writers*batches*size; {
			require.NoError(t, s.Wait(t.Context(), at))
			for _, env := range s.all(eventhub.Query{Cursor: at}) {
				positions[env.Session]++
				require.Equal(t, positions[env.Session], env.Position)
				followed = append(followed, env)
				at = env.Cursor
			}
		}
		require.Equal(t, followed, s.all(eventhub.Query{}))
	}},
	{"WaitEndsWithItsContext", func(t *testing.T, s subject) {
		ctx, cancel := context.WithCancel(t.Context())
		head := s.add(entries(1, "s")...)[0].Cursor
		go cancel()
		require.ErrorIs(t, s.Wait(ctx, head), context.Canceled)
	}},
	{"AClosedStoreSaysSo", func(t *testing.T, s subject) {
		closer := as[io.Closer](s)
		head := s.head()
		waited := make(chan error, 1)
		go func() { waited <- s.Wait(t.Context(), head) }()
		require.NoError(t, closer.Close())
		require.NoError(t, closer.Close())
		require.ErrorIs(t, <-waited, eventhub.ErrClosed)
		_, err := s.Append(t.Context(), entries(1, "s"))
		require.ErrorIs(t, err, eventhub.ErrClosed)
		require.ErrorIs(t, s.readError(eventhub.Query{}), eventhub.ErrClosed)
	}},
}
