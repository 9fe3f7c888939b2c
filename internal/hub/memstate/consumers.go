package memstate

import (
	"cmp"
	"context"

	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

// Consumers implements [store.Consumers].
func (s *State) Consumers(ctx context.Context, name string) ([]store.Consumer, error) {
	return locked(ctx, s, func() (found []store.Consumer, _ error) {
		for _, c := range s.consumers {
			if c.DeadLetters = int64(len(s.letters[c.Name])); name == "" || name == c.Name {
				found = append(found, c)
			}
		}
		return first(found, 0, func(a, b store.Consumer) int { return cmp.Compare(a.Name, b.Name) }), nil
	})
}

// SaveConsumer implements [store.Consumers].
func (s *State) SaveConsumer(ctx context.Context, fence store.Lease, update store.ConsumerUpdate) error {
	return s.fenced(ctx, fence, func() error {
		update.Updated = stored(update.Updated)
		if s.consumers[update.Name] = update.Consumer; s.letters[update.Name] == nil {
			s.letters[update.Name] = map[string]store.DeadLetter{}
		}
		for _, letter := range update.Dead {
			letter.Consumer, letter.Failed = update.Name, stored(letter.Failed)
			s.letters[update.Name][letter.ID] = letter
		}
		for _, id := range update.Revived {
			delete(s.letters[update.Name], id)
		}
		return nil
	})
}

// RemoveConsumer implements [store.Consumers].
func (s *State) RemoveConsumer(ctx context.Context, name string) error {
	return s.log.Locked(ctx, func() error {
		if _, ok := s.consumers[name]; !ok {
			return storage.NotFound("consumer", name)
		}
		delete(s.consumers, name)
		delete(s.letters, name)
		return nil
	})
}

// DeadLetters implements [store.Consumers].
func (s *State) DeadLetters(ctx context.Context, query store.DeadLetterQuery) ([]store.DeadLetter, error) {
	return locked(ctx, s, func() (found []store.DeadLetter, _ error) {
		for _, letter := range s.letters[query.Consumer] {
			if letter.Seq > query.After && (letter.Retry || !query.Retry) {
				found = append(found, letter)
			}
		}
		return first(found, query.Limit, func(a, b store.DeadLetter) int { return cmp.Compare(a.Seq, b.Seq) }), nil
	})
}

// RetryDeadLetter implements [store.Consumers].
func (s *State) RetryDeadLetter(ctx context.Context, consumer, id string) error {
	return s.withLetter(ctx, consumer, id, func(letter store.DeadLetter) {
		letter.Retry = true
		s.letters[consumer][id] = letter
		s.topics[store.TopicConsumers].Notify()
	})
}

// DiscardDeadLetter implements [store.Consumers].
func (s *State) DiscardDeadLetter(ctx context.Context, consumer, id string) error {
	return s.withLetter(ctx, consumer, id, func(store.DeadLetter) { delete(s.letters[consumer], id) })
}

func (s *State) withLetter(ctx context.Context, consumer, id string, change func(store.DeadLetter)) error {
	return s.log.Locked(ctx, func() error {
		letter, ok := s.letters[consumer][id]
		if !ok {
			return storage.NotFound("dead letter", id)
		}
		change(letter)
		return nil
	})
}
