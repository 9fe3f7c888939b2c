package conversation

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/eventhub-go/eventhub/conversation/internal/effects"
	"github.com/eventhub-go/eventhub/internal/base/wake"
	"github.com/eventhub-go/eventhub/store"
)

// window is how many of the newest effects a hint is explained by.
const window = 128

// watchOutbox wakes the connections whose effects somebody else has added or finished.
//
// A poll asks about every connected session. A hint names none, so it asks only for the
// newest effects and about the sessions that wait for one to finish: idle connections
// then add nothing to the store's work for a reply.
func (s *Service) watchOutbox(ctx context.Context) error {
	var seen map[int64]string
	return s.store.Watch(ctx, s.config.PollInterval, nil, func(polled bool) (spent time.Duration, err error) {
		began, connections := time.Now(), s.rooms.connected()
		if len(connections) == 0 {
			return 0, nil
		}
		newest, err := effects.Fetch(ctx, s.store, func() (map[int64]string, error) { return s.store.NewestEffects(ctx, window) })
		if err != nil {
			return 0, err
		}
		fresh, count := map[string]int64{}, 0
		for number, session := range newest {
			if seen[number] != session {
				fresh[session], count = max(fresh[session], number), count+1
			}
		}
		seen = newest
		connections = slices.DeleteFunc(connections, func(c *connection) bool {
			expected := c.delivery.expectation()
			number, named := fresh[c.room.session]
			if number > max(expected.Open, expected.Last) {
				wake.Poke(c.delivery.added)
			}
			unsure := expected.Open != 0 || named && number < expected.Last || count == window
			return !polled && !unsure
		})
		if spent = time.Since(began); len(connections) == 0 {
			return spent, nil
		}
		if err = s.compare(ctx, connections); !polled {
			spent = time.Since(began)
		}
		return spent, err
	})
}

// compare wakes those of connections whose sessions do not stand where they expect.
func (s *Service) compare(ctx context.Context, connections []*connection) error {
	sessions := map[string]bool{}
	for _, c := range connections {
		sessions[c.room.session] = true
	}
	heads, err := effects.Fetch(ctx, s.store, func() (map[string]store.OutboxHead, error) {
		return s.store.OutboxHeads(ctx, slices.Collect(maps.Keys(sessions)))
	})
	if err != nil {
		return err
	}
	for _, c := range connections {
		head, expected := heads[c.room.session], c.delivery.expectation()
		if head.Open != expected.Open || head.Open == 0 && head.Last != expected.Last {
			wake.Poke(c.delivery.moved)
		}
	}
	return nil
}
