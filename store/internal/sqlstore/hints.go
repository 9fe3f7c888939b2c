package sqlstore

import (
	"context"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

// Hint is a kind of change that somebody may be waiting for: a [store.Topic], or
// [HintEvents]. It says only that the database is worth a look. Hints travel between
// processes by number, so the numbers are part of what nodes must agree on.
type Hint uint8

const (
	// HintEvents says that the log may have new events.
	HintEvents = Hint(storage.Topics)
	// HintCount is the number of hints.
	HintCount = HintEvents + 1
)

// Wake passes a hint to those who wait for it in this process.
func Wake(s *Store, hint Hint) {
	if hint == HintEvents {
		s.newEvents.Notify()
	} else {
		s.topics[hint].Notify()
	}
}

// Announce passes a hint to those who wait for it in any process.
func Announce(s *Store, hint Hint) {
	Wake(s, hint)
	s.db.SendHint(hint)
}

// Changed implements [store.Notifier].
func (s *Store) Changed(topic store.Topic) <-chan struct{} {
	// The channel comes first, so that it gets the hints that listening starts with.
	changed := s.topics[topic].Next()
	s.db.ListenForHints()
	return changed
}

// Wait implements [eventhub.Store].
func (s *Store) Wait(ctx context.Context, after eventhub.Cursor) error {
	s.db.ListenForHints()
	for {
		// The channel comes before the head, so that no append slips between the two.
		hinted := s.newEvents.Next()
		head, err := s.Head(ctx)
		if err != nil {
			return err
		}
		if head.Seq() > after.Seq() {
			return nil
		}
		if err := after.Check(head, 0); err != nil {
			return err
		}
		select {
		case <-hinted:
		case <-time.After(s.pollInterval()):
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// ExpectEvents says that a transaction whose end s cannot see is about to add
// events. For a while Wait polls more often.
func ExpectEvents(s *Store) {
	s.expectedSince.Store(new(time.Now()))
	Wake(s, HintEvents)
}

// pollInterval returns how long Wait sleeps if no hint comes. Most transactions
// commit soon, so after [ExpectEvents] it is a quarter of the time that has passed.
func (s *Store) pollInterval() time.Duration {
	const shortest = 200 * time.Microsecond
	since := s.expectedSince.Load()
	if since == nil {
		return s.poll
	}
	interval := max(time.Since(*since)/4, shortest)
	return min(interval, s.poll)
}
