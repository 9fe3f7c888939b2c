package memstate

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/storage"
)

type effects struct {
	added       int64
	all         []*storage.Effect // by rising Number
	byID, byKey map[string]*storage.Effect
	bySession   lists
	open        lists
}

// lists holds effects by session, by rising Number.
type lists map[string][]*storage.Effect

func search(list []*storage.Effect, number int64) (int, bool) {
	return slices.BinarySearchFunc(list, number, func(e *storage.Effect, number int64) int { return cmp.Compare(e.Number, number) })
}

// set puts e in its session's list, or takes it out.
func (l lists) set(e *storage.Effect, wanted bool) {
	list := l[e.Session]
	switch i, found := search(list, e.Number); {
	case found == wanted:
	case wanted:
		l[e.Session] = slices.Insert(list, i, e)
	case len(list) == 1:
		delete(l, e.Session)
	case i == 0:
		list[0], l[e.Session] = nil, list[1:]
	default:
		l[e.Session] = slices.Delete(list, i, i+1)
	}
}

func newEffects() effects {
	return effects{byID: map[string]*storage.Effect{}, byKey: map[string]*storage.Effect{}, bySession: lists{}, open: lists{}}
}

func (es *effects) add(e storage.Effect) {
	if es.byKey[e.DedupeKey] != nil {
		return
	}
	es.added++
	e.Number, e.Created = es.added, stored(e.Created)
	es.all, es.byID[e.ID], es.byKey[e.DedupeKey] = append(es.all, &e), &e, &e
	es.bySession.set(&e, true)
	es.set(&e, e.EffectProgress)
}

func (es *effects) set(e *storage.Effect, to storage.EffectProgress) {
	to.Updated, to.LastAttempt, to.Due = stored(to.Updated), stored(to.LastAttempt), stored(to.Due)
	e.EffectProgress = to
	es.open.set(e, to.Status.Open())
}

func (es *effects) remove(unwanted func(*storage.Effect) bool) {
	es.all = slices.DeleteFunc(es.all, func(e *storage.Effect) bool {
		if !unwanted(e) {
			return false
		}
		es.open.set(e, false)
		es.bySession.set(e, false)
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
			if update.IfLogged && !s.log.Has(next.Session, next.Processed) {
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
		if query.Session != "" {
			candidates = s.effects.bySession[query.Session]
		}
		skip, _ := search(candidates, query.After+1)
		if candidates = candidates[skip:]; query.ID != "" {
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
	return locked(ctx, s, func() (found []storage.Effect, _ error) {
		for _, open := range s.effects.open {
			e := *open[0]
			if e.Payload = ""; e.Number > query.After && !e.Due.After(query.Now) && slices.Contains(query.Types, e.Type) && !s.hasTime(e.Owner) {
				found = append(found, e)
			}
		}
		return first(found, query.Limit, func(a, b storage.Effect) int { return cmp.Compare(a.Number, b.Number) }), nil
	})
}

func (s *State) hasTime(owner storage.Lease) bool {
	return owner != (storage.Lease{}) && CheckFence(s, owner) == nil
}

// OutboxHeads implements [storage.Outbox].
func (s *State) OutboxHeads(ctx context.Context, sessions []string) (map[string]storage.OutboxHead, error) {
	return locked(ctx, s, func() (map[string]storage.OutboxHead, error) {
		heads := map[string]storage.OutboxHead{}
		for _, session := range sessions {
			if all := s.effects.bySession[session]; len(all) > 0 {
				head := storage.OutboxHead{Last: all[len(all)-1].Number}
				if open := s.effects.open[session]; len(open) > 0 {
					head.Open = open[0].Number
				}
				heads[session] = head
			}
		}
		return heads, nil
	})
}

// NewestEffects implements [storage.Outbox].
func (s *State) NewestEffects(ctx context.Context, limit int) (map[int64]string, error) {
	return locked(ctx, s, func() (map[int64]string, error) {
		newest := map[int64]string{}
		for _, e := range slices.Backward(s.effects.all) {
			if newest[e.Number] = e.Session; len(newest) == limit {
				break
			}
		}
		return newest, nil
	})
}

// UpdateEffect implements [storage.Outbox].
func (s *State) UpdateEffect(ctx context.Context, fence storage.Lease, id string, from, to storage.EffectProgress) error {
	return s.fenced(ctx, fence, func() error {
		e := s.effects.byID[id]
		if e == nil || e.Status != from.Status || e.Attempts != from.Attempts || e.Owner != from.Owner {
			return storage.NotFound(string(from.Status)+" effect", id)
		}
		if owner := e.Owner; owner != fence && s.leases[owner.Name].token == owner.Token {
			if s.hasTime(owner) {
				return fmt.Errorf("%w: %q", storage.ErrLeaseHeld, owner.Name)
			}
			delete(s.leases, owner.Name)
		}
		if s.effects.set(e, to); to.Status != storage.EffectExecuting {
			s.topics[storage.TopicEffects].Notify()
		}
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
