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

// Checkpoint implements [store.Outbox].
func (s *State) Checkpoint(ctx context.Context, session string) (store.Checkpoint, error) {
	return locked(ctx, s, func() (store.Checkpoint, error) {
		checkpoint, ok := s.checkpoints[session]
		if !ok {
			return store.Checkpoint{}, storage.NotFound("checkpoint of session", session)
		}
		return checkpoint, nil
	})
}

// AddEffects implements [store.Outbox].
func (s *State) AddEffects(ctx context.Context, fence store.Lease, update store.OutboxUpdate) error {
	return s.fenced(ctx, fence, func() error {
		if next := update.Checkpoint; next != (store.Checkpoint{}) {
			if last, ok := s.checkpoints[next.Session]; ok && last.Processed >= next.Processed {
				return nil // The event has been processed before.
			}
			if update.IfLogged && !s.log.Has(next.Session, next.Processed) {
				return nil // The event has left the log meanwhile.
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
	return locked(ctx, s, func() ([]store.Effect, error) {
		return s.effects.find(query), nil
	})
}

// ReadyEffects implements [store.Outbox].
func (s *State) ReadyEffects(ctx context.Context, query store.ReadyQuery) ([]store.Effect, error) {
	return locked(ctx, s, func() ([]store.Effect, error) {
		var found []store.Effect
		for _, open := range s.effects.openBySession {
			// A session's effects run in order, so only its first open one can be ready.
			if first := open[0]; s.isReady(first, query) {
				e := *first
				e.Payload = ""
				found = append(found, e)
			}
		}
		byNumber := func(a, b store.Effect) int { return cmp.Compare(a.Number, b.Number) }
		return sortAndLimit(found, query.Limit, byNumber), nil
	})
}

// isReady reports whether query selects e, the first open effect of its session.
func (s *State) isReady(e *store.Effect, query store.ReadyQuery) bool {
	return e.Number > query.After &&
		!e.Due.After(query.Now) &&
		slices.Contains(query.Types, e.Type) &&
		!s.isLive(e.Owner)
}

// OutboxHeads implements [store.Outbox].
func (s *State) OutboxHeads(ctx context.Context, sessions []string) (map[string]store.OutboxHead, error) {
	return locked(ctx, s, func() (map[string]store.OutboxHead, error) {
		heads := map[string]store.OutboxHead{}
		for _, session := range sessions {
			all := s.effects.bySession[session]
			if len(all) == 0 {
				continue
			}
			head := store.OutboxHead{Last: all[len(all)-1].Number}
			if open := s.effects.openBySession[session]; len(open) > 0 {
				head.Open = open[0].Number
			}
			heads[session] = head
		}
		return heads, nil
	})
}

// NewestEffects implements [store.Outbox].
func (s *State) NewestEffects(ctx context.Context, limit int) (map[int64]string, error) {
	return locked(ctx, s, func() (map[int64]string, error) {
		newest := map[int64]string{}
		for _, e := range slices.Backward(s.effects.all) {
			newest[e.Number] = e.Session
			if len(newest) == limit {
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
		unchanged := e != nil && e.Status == from.Status && e.Attempts == from.Attempts && e.Owner == from.Owner
		if !unchanged {
			return storage.NotFound(string(from.Status)+" effect", id)
		}
		if e.Owner != fence {
			if err := s.releaseExpiredOwner(e.Owner); err != nil {
				return err
			}
		}
		s.effects.setProgress(e, to)
		if to.Status != store.EffectExecuting {
			s.topics[store.TopicEffects].Notify()
		}
		return nil
	})
}

// releaseExpiredOwner ends the lease of a runner whose effect is being taken over,
// so that the runner cannot renew it and go on. It fails if the lease has time left.
func (s *State) releaseExpiredOwner(owner store.Lease) error {
	if s.isLive(owner) {
		return fmt.Errorf("%w: %q", store.ErrLeaseHeld, owner.Name)
	}
	if s.leases[owner.Name].token == owner.Token {
		delete(s.leases, owner.Name)
	}
	return nil
}

// PruneEffects implements [store.Outbox].
func (s *State) PruneEffects(ctx context.Context, before time.Time, limit int) (int, error) {
	before = storedTime(before)
	return locked(ctx, s, func() (int, error) {
		removed := 0
		s.effects.removeIf(func(e *store.Effect) bool {
			limitReached := limit > 0 && removed == limit
			if limitReached || e.Status.Open() || !e.Updated.Before(before) {
				return false
			}
			removed++
			return true
		})
		return removed, nil
	})
}
