package memstate

import (
	"cmp"
	"context"

	"github.com/eventhub-go/eventhub/internal/base/storage"
)

// Consumers implements [storage.Consumers].
func (s *State) Consumers(ctx context.Context, name string) ([]storage.Consumer, error) {
	return locked(ctx, s, func() (found []storage.Consumer, _ error) {
		for _, c := range s.consumers {
			if c.DeadLetters = int64(len(s.letters[c.Name])); name == "" || name == c.Name {
				found = append(found, c)
			}
		}
		return first(found, 0, func(a, b storage.Consumer) int { return cmp.Compare(a.Name, b.Name) }), nil
	})
}

// SaveConsumer implements [storage.Consumers].
func (s *State) SaveConsumer(ctx context.Context, fence storage.Lease, update storage.ConsumerUpdate) error {
	return s.fenced(ctx, fence, func() error {
		update.Updated = stored(update.Updated)
		if s.consumers[update.Name] = update.Consumer; s.letters[update.Name] == nil {
			s.letters[update.Name] = map[string]storage.DeadLetter{}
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

// RemoveConsumer implements [storage.Consumers].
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

// DeadLetters implements [storage.Consumers].
func (s *State) DeadLetters(ctx context.Context, query storage.DeadLetterQuery) ([]storage.DeadLetter, error) {
	return locked(ctx, s, func() (found []storage.DeadLetter, _ error) {
		for _, letter := range s.letters[query.Consumer] {
			if letter.Seq > query.After && (letter.Retry || !query.Retry) {
				found = append(found, letter)
			}
		}
		return first(found, query.Limit, func(a, b storage.DeadLetter) int { return cmp.Compare(a.Seq, b.Seq) }), nil
	})
}

// RetryDeadLetter implements [storage.Consumers].
func (s *State) RetryDeadLetter(ctx context.Context, consumer, id string) error {
	return s.withLetter(ctx, consumer, id, func(letter storage.DeadLetter) {
		letter.Retry = true
		s.letters[consumer][id] = letter
		s.topics[storage.TopicConsumers].Notify()
	})
}

// DiscardDeadLetter implements [storage.Consumers].
func (s *State) DiscardDeadLetter(ctx context.Context, consumer, id string) error {
	return s.withLetter(ctx, consumer, id, func(storage.DeadLetter) { delete(s.letters[consumer], id) })
}

func (s *State) withLetter(ctx context.Context, consumer, id string, change func(storage.DeadLetter)) error {
	return s.log.Locked(ctx, func() error {
		letter, ok := s.letters[consumer][id]
		if !ok {
			return storage.NotFound("dead letter", id)
		}
		change(letter)
		return nil
	})
}
