package storetest

import (
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/storage"
)

// subject is the store under test, with shorthands that fail the test on an error.
type subject struct {
	eventhub.Store
	t *testing.T
}

// as returns the store as one of the optional interfaces, or skips the test.
func as[I any](s subject) I {
	s.t.Helper()
	found, err := storage.As[I](s.Store)
	if err != nil {
		s.t.Skip(err)
	}
	return found
}

// epoch is the time of whatever the checks store, unless they set another.
var epoch = time.Date(2026, time.March, 1, 12, 0, 0, 0, time.UTC)

func entry(session string, event eventhub.Event) eventhub.Entry {
	return eventhub.Entry{Envelope: eventhub.Envelope{ID: uuid.New(), Session: session, Time: epoch, Event: event}}
}

// entries returns n entries for a session, each with a payload of its own.
func entries(n int, session string) []eventhub.Entry {
	batch := make([]eventhub.Entry, n)
	for i := range batch {
		batch[i] = entry(session, eventhub.Custom{Name: "count.made", Data: eventhub.ValueOf(i)})
	}
	return batch
}

// add appends a batch and returns the envelopes that the log should now have.
func (s subject) add(batch ...eventhub.Entry) []eventhub.Envelope {
	s.t.Helper()
	receipts, err := s.Append(s.t.Context(), batch)
	require.NoError(s.t, err)
	require.Len(s.t, receipts, len(batch))
	stored := make([]eventhub.Envelope, len(batch))
	for i, receipt := range receipts {
		stored[i] = receipt.Stored(batch[i])
	}
	return stored
}

// all reads every page of a query.
func (s subject) all(query eventhub.Query) (events []eventhub.Envelope) {
	s.t.Helper()
	for {
		page, err := s.Read(s.t.Context(), query)
		require.NoError(s.t, err)
		if query.Limit > 0 {
			require.LessOrEqual(s.t, len(page.Events), query.Limit)
		}
		events = append(events, page.Events...)
		if !page.More {
			return events
		}
		require.NotEqual(s.t, query.Cursor, page.Next, "a page with More must make progress")
		query.Cursor = page.Next
	}
}

func (s subject) head() eventhub.Cursor {
	s.t.Helper()
	head, err := s.Head(s.t.Context())
	require.NoError(s.t, err)
	return head
}

func (s subject) sessions(query eventhub.SessionQuery) []eventhub.Session {
	s.t.Helper()
	sessions, err := s.Sessions(s.t.Context(), query)
	require.NoError(s.t, err)
	return sessions
}

func (s subject) readError(query eventhub.Query) error {
	_, err := s.Read(s.t.Context(), query)
	return err
}

// must returns the result of a call that has to succeed: must(call())(t).
func must[T any](result T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		require.NoError(t, err)
		return result
	}
}

// errorOf returns the error of a call that also has a result.
func errorOf[T any](_ T, err error) error { return err }
