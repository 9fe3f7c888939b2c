package conversation

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/retry"
	"github.com/eventhub-go/eventhub/internal/base/wake"
	"github.com/eventhub-go/eventhub/store"
)

// newestLimit is how many of the newest effects each check of the outbox reads.
const newestLimit = 128

// outboxWatcher wakes the deliveries whose effects somebody else has added, finished or
// reopened. It belongs to the goroutine that calls watchOutbox.
//
// Each delivery publishes the head that it expects its session's outbox to have. A poll
// compares that with the store for every connected session. A hint from the store comes
// with every reply and names no session, so it must cost less: the watcher reads the
// newest effects to learn which sessions have grown, and compares heads only where that
// is not enough. Idle connections then add nothing to the store's work for a reply.
type outboxWatcher struct {
	service *Service
	// seen has the sessions of the newest effects at the last check, by Number.
	seen map[int64]string
}

// additions describes the effects that were added since the last check.
type additions struct {
	// highest has the highest new Number of each session that has new effects.
	highest map[string]int64
	// incomplete is set if all of the newest effects were new, so there may be more.
	incomplete bool
}

// watchOutbox runs an outboxWatcher until ctx ends, or the hub or its store closes.
func (s *Service) watchOutbox(ctx context.Context) error {
	watcher := &outboxWatcher{service: s}
	return s.backend.Watch(ctx, s.config.PollInterval, nil, func(polled bool) (time.Duration, error) {
		return watcher.check(ctx, polled)
	})
}

// check wakes the deliveries that have something to do. It returns the time that it
// took, which sets the pause before the next check.
func (w *outboxWatcher) check(ctx context.Context, polled bool) (time.Duration, error) {
	began := time.Now()
	connections := w.service.rooms.allConnections()
	if len(connections) == 0 {
		return 0, nil
	}
	added, err := w.readAdditions(ctx)
	if err != nil {
		return 0, err
	}

	toCompare := connections[:0]
	for _, c := range connections {
		expected := c.delivery.expectedHead()
		if added.highest[c.room.session] > max(expected.Open, expected.Last) {
			wake.Poke(c.delivery.added)
		}
		if polled || added.needsHead(c.room.session, expected) {
			toCompare = append(toCompare, c)
		}
	}
	spent := time.Since(began)
	if len(toCompare) == 0 {
		return spent, nil
	}

	err = w.compareHeads(ctx, toCompare)
	// A poll's comparison is not counted. Polls are spaced out already, and a long pause
	// after one would only delay the next hint.
	if !polled {
		spent = time.Since(began)
	}
	return spent, err
}

// readAdditions reads the newest effects, and returns those that the last call did not see.
func (w *outboxWatcher) readAdditions(ctx context.Context) (additions, error) {
	backend := w.service.backend
	newest, err := retry.Fetch(ctx, backend.RetryPolicy(), func() (map[int64]string, error) {
		return backend.NewestEffects(ctx, newestLimit)
	})
	if err != nil {
		return additions{}, err
	}
	highest := map[string]int64{}
	count := 0
	for number, session := range newest {
		// The sessions are compared too, because a removed effect's Number may be reused.
		if w.seen[number] != session {
			highest[session] = max(highest[session], number)
			count++
		}
	}
	w.seen = newest
	return additions{highest: highest, incomplete: count == newestLimit}, nil
}

// needsHead reports whether a delivery may be affected by a change that the additions
// do not show, so that only its session's head can tell.
func (a additions) needsHead(session string, expected store.OutboxHead) bool {
	// The end of the open effect that a delivery waits for is no addition.
	waitsForOpenEffect := expected.Open != 0
	// A new effect behind the delivery may have the Number of one that was removed.
	highest, grew := a.highest[session]
	addedBehind := grew && highest < expected.Last
	return waitsForOpenEffect || addedBehind || a.incomplete
}

// compareHeads reads the heads of the connections' sessions, and wakes each delivery
// that expects another.
func (w *outboxWatcher) compareHeads(ctx context.Context, connections []*connection) error {
	sessions := map[string]bool{}
	for _, c := range connections {
		sessions[c.room.session] = true
	}
	backend := w.service.backend
	heads, err := retry.Fetch(ctx, backend.RetryPolicy(), func() (map[string]store.OutboxHead, error) {
		return backend.OutboxHeads(ctx, slices.Collect(maps.Keys(sessions)))
	})
	if err != nil {
		return err
	}
	for _, c := range connections {
		if !isExpected(heads[c.room.session], c.delivery.expectedHead()) {
			wake.Poke(c.delivery.headChanged)
		}
	}
	return nil
}

// isExpected reports whether a session's head is as a delivery expects. Last matters
// only while no effect is open, since a delivery cannot go past an open effect.
func isExpected(head, expected store.OutboxHead) bool {
	if head.Open != 0 {
		return head.Open == expected.Open
	}
	return expected.Open == 0 && head.Last == expected.Last
}
