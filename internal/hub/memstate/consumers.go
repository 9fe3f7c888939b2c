package memstate

import (
	"cmp"
	"context"
	"slices"

	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

// Consumers implements [store.Consumers].
func (s *State) Consumers(ctx context.Context, name string) ([]store.Consumer, error) {
	return locked(ctx, s, func() ([]store.Consumer, error) {
		var found []store.Consumer
		for _, c := range s.consumers {
			if name == "" || name == c.Name {
				c.DeadLetters = int64(len(s.letters[c.Name]))
				found = append(found, c)
			}
		}
		slices.SortFunc(found, func(a, b store.Consumer) int { return cmp.Compare(a.Name, b.Name) })
		return found, nil
	})
}

// SaveConsumer implements [store.Consumers].
func (s *State) SaveConsumer(ctx context.Context, fence store.Lease, update store.ConsumerUpdate) error {
	return s.fenced(ctx, fence, func() error {
		update.Updated = storedTime(update.Updated)
		s.consumers[update.Name] = update.Consumer

		letters := s.letters[update.Name]
		if letters == nil {
			letters = map[string]store.DeadLetter{}
			s.letters[update.Name] = letters
		}
		for _, letter := range update.Dead {
			letter.Consumer = update.Name
			letter.Failed = storedTime(letter.Failed)
			letters[letter.ID] = letter
		}
		for _, id := range update.Revived {
			delete(letters, id)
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
	return locked(ctx, s, func() ([]store.DeadLetter, error) {
		var found []store.DeadLetter
		for _, letter := range s.letters[query.Consumer] {
			if query.Retry && !letter.Retry {
				continue
			}
			if letter.Seq > query.After {
				found = append(found, letter)
			}
		}
		bySeq := func(a, b store.DeadLetter) int { return cmp.Compare(a.Seq, b.Seq) }
		return sortAndLimit(found, query.Limit, bySeq), nil
	})
}

// RetryDeadLetter implements [store.Consumers].
func (s *State) RetryDeadLetter(ctx context.Context, consumer, id string) error {
	return s.log.Locked(ctx, func() error {
		letter, ok := s.letters[consumer][id]
		if !ok {
			return storage.NotFound("dead letter", id)
		}
		letter.Retry = true
		s.letters[consumer][id] = letter
		s.topics[store.TopicConsumers].Notify()
		return nil
	})
}

// DiscardDeadLetter implements [store.Consumers].
func (s *State) DiscardDeadLetter(ctx context.Context, consumer, id string) error {
	return s.log.Locked(ctx, func() error {
		if _, ok := s.letters[consumer][id]; !ok {
			return storage.NotFound("dead letter", id)
		}
		delete(s.letters[consumer], id)
		return nil
	})
}
