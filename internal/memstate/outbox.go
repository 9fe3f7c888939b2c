package memstate

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/eventhub-go/eventhub/internal/storage"
)

type effects struct {
	added       int64
	all         []*storage.Effect // by rising Number
	byID, byKey map[string]*storage.Effect
	open        map[string][]*storage.Effect // by session, by rising Number
}

func newEffects() effects {
	return effects{byID: map[string]*storage.Effect{}, byKey: map[string]*storage.Effect{}, open: map[string][]*storage.Effect{}}
}

func (es *effects) add(e storage.Effect) {
	if es.byKey[e.DedupeKey] != nil {
		return
	}
	es.added++
	e.Number, e.Created = es.added, stored(e.Created)
	es.all, es.byID[e.ID], es.byKey[e.DedupeKey] = append(es.all, &e), &e, &e
	es.set(&e, e.EffectProgress)
}

func (es *effects) set(e *storage.Effect, to storage.EffectProgress) {
	to.Updated, to.LastAttempt, to.Due = stored(to.Updated), stored(to.LastAttempt), stored(to.Due)
	e.EffectProgress = to
	open := slices.DeleteFunc(es.open[e.Session], func(other *storage.Effect) bool { return other == e })
	if to.Status.Open() {
		open = first(append(open, e), 0, func(a, b *storage.Effect) int { return cmp.Compare(a.Number, b.Number) })
	}
	if es.open[e.Session] = open; len(open) == 0 {
		delete(es.open, e.Session)
	}
}

func (es *effects) remove(unwanted func(*storage.Effect) bool) {
	es.all = slices.DeleteFunc(es.all, func(e *storage.Effect) bool {
		if !unwanted(e) {
			return false
		}
		es.set(e, storage.EffectProgress{})
		delete(es.byID, e.ID)
		delete(es.byKey, e.DedupeKey)
		return true
	})
}

// Checkpoint implements [storage.Outbox].
func (s *State) Checkpoint(ctx context.Context, session string) (storage.Checkpoint, error) {
	return locked(ctx, s, func() (storage.Checkpoint, error) {
		checkpoint, ok := s.checkpoints[session]
		if !ok {
			return checkpoint, storage.NotFound("checkpoint of session", session)
		}
		return checkpoint, nil
	})
}

// AddEffects implements [storage.Outbox].
func (s *State) AddEffects(ctx context.Context, fence storage.Lease, update storage.OutboxUpdate) error {
	return s.fenced(ctx, fence, func() error {
		if next := update.Checkpoint; next != (storage.Checkpoint{}) {
			if last, ok := s.checkpoints[next.Session]; ok && last.Processed >= next.Processed {
				return nil
			}
			s.checkpoints[next.Session] = next
		}
		for _, e := range update.Effects {
			s.effects.add(e)
		}
		s.topics[storage.TopicEffects].Notify()
		return nil
	})
}

// Effects implements [storage.Outbox].
func (s *State) Effects(ctx context.Context, query storage.EffectQuery) ([]storage.Effect, error) {
	return locked(ctx, s, func() (found []storage.Effect, _ error) {
		candidates := s.effects.all
		if query.ID != "" {
			candidates = []*storage.Effect{s.effects.byID[query.ID]}
		}
		for _, e := range candidates {
			if e != nil && e.Number > query.After && cmp.Or(query.Session, e.Session) == e.Session && cmp.Or(query.Status, e.Status) == e.Status {
				if found = append(found, *e); len(found) == query.Limit {
					break
				}
			}
		}
		return found, nil
	})
}

// ReadyEffects implements [storage.Outbox].
func (s *State) ReadyEffects(ctx context.Context, query storage.ReadyQuery) ([]storage.Effect, error) {
	sessions := slices.Sorted(slices.Values(query.Sessions))
	return locked(ctx, s, func() (found []storage.Effect, _ error) {
		for session, open := range s.effects.open {
			e := *open[0]
			_, named := slices.BinarySearch(sessions, session)
			if e.Payload = ""; e.Number > query.After && !e.Due.After(query.Now) && (named || slices.Contains(query.Types, e.Type)) {
				found = append(found, e)
			}
		}
		return first(found, query.Limit, func(a, b storage.Effect) int { return cmp.Compare(a.Number, b.Number) }), nil
	})
}

// UpdateEffect implements [storage.Outbox].
func (s *State) UpdateEffect(ctx context.Context, fence storage.Lease, id string, from storage.EffectStatus, to storage.EffectProgress) error {
	return s.fenced(ctx, fence, func() error {
		e := s.effects.byID[id]
		if e == nil || e.Status != from {
			return storage.NotFound(string(from)+" effect", id)
		}
		s.effects.set(e, to)
		return nil
	})
}

// PruneEffects implements [storage.Outbox].
func (s *State) PruneEffects(ctx context.Context, before time.Time, limit int) (int, error) {
	return locked(ctx, s, func() (removed int, _ error) {
		s.effects.remove(func(e *storage.Effect) bool {
			if e.Status.Open() || !e.Updated.Before(stored(before)) || limit > 0 && removed == limit {
				return false
			}
			removed++
			return true
		})
		return removed, nil
	})
}
