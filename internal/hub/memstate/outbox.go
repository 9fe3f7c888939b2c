package memstate

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

type effects struct {
	added       int64
	all         []*store.Effect // by rising Number
	byID, byKey map[string]*store.Effect
	bySession   lists
	open        lists
}

// lists holds effects by session, by rising Number.
type lists map[string][]*store.Effect

func search(list []*store.Effect, number int64) (int, bool) {
	return slices.BinarySearchFunc(list, number, func(e *store.Effect, number int64) int { return cmp.Compare(e.Number, number) })
}

// set puts e in its session's list, or takes it out.
func (l lists) set(e *store.Effect, wanted bool) {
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
	return effects{byID: map[string]*store.Effect{}, byKey: map[string]*store.Effect{}, bySession: lists{}, open: lists{}}
}

func (es *effects) add(e store.Effect) {
	if es.byKey[e.DedupeKey] != nil {
		return
	}
	es.added++
	e.Number, e.Created = es.added, stored(e.Created)
	es.all, es.byID[e.ID], es.byKey[e.DedupeKey] = append(es.all, &e), &e, &e
	es.bySession.set(&e, true)
	es.set(&e, e.EffectProgress)
}

func (es *effects) set(e *store.Effect, to store.EffectProgress) {
	to.Updated, to.LastAttempt, to.Due = stored(to.Updated), stored(to.LastAttempt), stored(to.Due)
	e.EffectProgress = to
	es.open.set(e, to.Status.Open())
}

func (es *effects) remove(unwanted func(*store.Effect) bool) {
	es.all = slices.DeleteFunc(es.all, func(e *store.Effect) bool {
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

// Checkpoint implements [store.Outbox].
func (s *State) Checkpoint(ctx context.Context, session string) (store.Checkpoint, error) {
	return locked(ctx, s, func() (store.Checkpoint, error) {
		checkpoint, ok := s.checkpoints[session]
		if !ok {
			return checkpoint, storage.NotFound("checkpoint of session", session)
		}
		return checkpoint, nil
	})
}

// AddEffects implements [store.Outbox].
func (s *State) AddEffects(ctx context.Context, fence store.Lease, update store.OutboxUpdate) error {
	return s.fenced(ctx, fence, func() error {
		if next := update.Checkpoint; next != (store.Checkpoint{}) {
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
		s.topics[store.TopicEffects].Notify()
		return nil
	})
}

// Effects implements [store.Outbox].
func (s *State) Effects(ctx context.Context, query store.EffectQuery) ([]store.Effect, error) {
	return locked(ctx, s, func() (found []store.Effect, _ error) {
		candidates := s.effects.all
		if query.Session != "" {
			candidates = s.effects.bySession[query.Session]
		}
		skip, _ := search(candidates, query.After+1)
		if candidates = candidates[skip:]; query.ID != "" {
			candidates = []*store.Effect{s.effects.byID[query.ID]}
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

// ReadyEffects implements [store.Outbox].
func (s *State) ReadyEffects(ctx context.Context, query store.ReadyQuery) ([]store.Effect, error) {
	return locked(ctx, s, func() (found []store.Effect, _ error) {
		for _, open := range s.effects.open {
			e := *open[0]
			if e.Payload = ""; e.Number > query.After && !e.Due.After(query.Now) && slices.Contains(query.Types, e.Type) && !s.hasTime(e.Owner) {
				found = append(found, e)
			}
		}
		return first(found, query.Limit, func(a, b store.Effect) int { return cmp.Compare(a.Number, b.Number) }), nil
	})
}

func (s *State) hasTime(owner store.Lease) bool {
	return owner != (store.Lease{}) && CheckFence(s, owner) == nil
}

// OutboxHeads implements [store.Outbox].
func (s *State) OutboxHeads(ctx context.Context, sessions []string) (map[string]store.OutboxHead, error) {
	return locked(ctx, s, func() (map[string]store.OutboxHead, error) {
		heads := map[string]store.OutboxHead{}
		for _, session := range sessions {
			if all := s.effects.bySession[session]; len(all) > 0 {
				head := store.OutboxHead{Last: all[len(all)-1].Number}
				if open := s.effects.open[session]; len(open) > 0 {
					head.Open = open[0].Number
				}
				heads[session] = head
			}
		}
		return heads, nil
	})
}

// NewestEffects implements [store.Outbox].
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

// UpdateEffect implements [store.Outbox].
func (s *State) UpdateEffect(ctx context.Context, fence store.Lease, id string, from, to store.EffectProgress) error {
	return s.fenced(ctx, fence, func() error {
		e := s.effects.byID[id]
		if e == nil || e.Status != from.Status || e.Attempts != from.Attempts || e.Owner != from.Owner {
			return storage.NotFound(string(from.Status)+" effect", id)
		}
		if owner := e.Owner; owner != fence && s.leases[owner.Name].token == owner.Token {
			if s.hasTime(owner) {
				return fmt.Errorf("%w: %q", store.ErrLeaseHeld, owner.Name)
			}
			delete(s.leases, owner.Name)
		}
		if s.effects.set(e, to); to.Status != store.EffectExecuting {
			s.topics[store.TopicEffects].Notify()
		}
		return nil
	})
}

// PruneEffects implements [store.Outbox].
func (s *State) PruneEffects(ctx context.Context, before time.Time, limit int) (int, error) {
	return locked(ctx, s, func() (removed int, _ error) {
		s.effects.remove(func(e *store.Effect) bool {
			if e.Status.Open() || !e.Updated.Before(stored(before)) || limit > 0 && removed == limit {
				return false
			}
			removed++
			return true
		})
		return removed, nil
	})
}
