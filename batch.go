package eventhub

import (
	"context"
	"time"
)

// Batch says when a batch subscription delivers.
type Batch struct {
	// Size is the most events in a batch. Default: 50.
	Size int
	// Wait is the longest that a batch's first event waits for more. Default: 100 ms.
	Wait time.Duration
}

// SubscribeBatch is [Hub.Subscribe] for a handler that takes several events at
// once, and may keep the slice. A partial batch is delivered when its time is up,
// by [Hub.Flush] and by either Close. The context names no cause: use [WithCause].
func (h *Hub) SubscribeBatch(name string, filter Filter, batch Batch, handler func(context.Context, []Envelope) error, options ...SubscribeOption) (*Subscription, error) {
	if handler == nil {
		return nil, errNoHandler
	}
	batch = Batch{positiveOr(batch.Size, 50), positiveOr(batch.Wait, 100*time.Millisecond)}
	batched := h.subscribeOptions(name, options)
	batched.Batched = true
	s, err := h.subscribe(filter, batched)
	if err != nil {
		return nil, err
	}
	s.start(func() error {
		for {
			records, err := s.gather(batch)
			if err != nil {
				return err
			}
			if len(records) == 0 {
				continue
			}
			events := make([]Envelope, len(records))
			for i := range records {
				events[i] = records[i].envelope()
			}
			s.current, s.inHand = &records[0], int64(len(records))
			handle := func(ctx context.Context) error { return handler(ctx, events) }
			if err := h.watchHandler(s.contexts.Context, batched.Name, events, handle); err != nil {
				s.fail(err)
			}
		}
	})
	return s, nil
}

func (s *Subscription) gather(limits Batch) (events []record, err error) {
	batch := s.next(nil, limits.Size, s.reader.Next)
	timer, cancel := context.WithTimeout(context.Background(), limits.Wait)
	defer cancel()
	for len(batch.Slots) > 0 {
		for i := range batch.Slots {
			if r := &batch.Slots[i].Item; s.filter.matchText(r.event) {
				events = append(events, *r)
			} else {
				s.reader.Ignored.Add(1)
			}
		}
		if len(events) == 0 || len(events) == limits.Size || timer.Err() != nil {
			break
		}
		batch = s.next(timer.Done(), limits.Size-len(events), s.reader.More)
	}
	return events, batch.Err
}
