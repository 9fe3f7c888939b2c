package memstate

import (
	"cmp"
	"slices"

	"github.com/eventhub-go/eventhub/store"
)

// effectTable holds the outbox's effects, with their indexes. All of them point to
// the same effects, which change only through the table's methods. The log's lock
// guards it.
type effectTable struct {
	lastNumber    int64
	all           []*store.Effect // In order of Number.
	byID          map[string]*store.Effect
	byDedupeKey   map[string]*store.Effect
	bySession     sessionIndex
	openBySession sessionIndex // Only the effects whose status is open.
}

func newEffectTable() effectTable {
	return effectTable{
		byID:          map[string]*store.Effect{},
		byDedupeKey:   map[string]*store.Effect{},
		bySession:     sessionIndex{},
		openBySession: sessionIndex{},
	}
}

// add numbers and stores a copy of effect, unless the table has its DedupeKey.
func (t *effectTable) add(effect store.Effect) {
	if t.byDedupeKey[effect.DedupeKey] != nil {
		return
	}
	t.lastNumber++
	e := &effect
	e.Number = t.lastNumber
	e.Created = storedTime(e.Created)

	t.all = append(t.all, e)
	t.byID[e.ID] = e
	t.byDedupeKey[e.DedupeKey] = e
	t.bySession.add(e)
	t.setProgress(e, e.EffectProgress)
}

// setProgress changes an effect of the table, and keeps openBySession in step.
func (t *effectTable) setProgress(e *store.Effect, to store.EffectProgress) {
	to.Updated = storedTime(to.Updated)
	to.LastAttempt = storedTime(to.LastAttempt)
	to.Due = storedTime(to.Due)
	e.EffectProgress = to
	if to.Status.Open() {
		t.openBySession.add(e)
	} else {
		t.openBySession.remove(e)
	}
}

// removeIf removes the effects for which unwanted returns true. It asks once about
// each, in order of Number.
func (t *effectTable) removeIf(unwanted func(*store.Effect) bool) {
	t.all = slices.DeleteFunc(t.all, func(e *store.Effect) bool {
		if !unwanted(e) {
			return false
		}
		t.openBySession.remove(e)
		t.bySession.remove(e)
		delete(t.byID, e.ID)
		delete(t.byDedupeKey, e.DedupeKey)
		return true
	})
}

// find returns copies of the effects that query selects, in order of Number.
func (t *effectTable) find(query store.EffectQuery) []store.Effect {
	var found []store.Effect
	for _, e := range t.candidates(query) {
		sessionMatches := query.Session == "" || query.Session == e.Session
		statusMatches := query.Status == "" || query.Status == e.Status
		if e.Number <= query.After || !sessionMatches || !statusMatches {
			continue
		}
		found = append(found, *e)
		if len(found) == query.Limit {
			break
		}
	}
	return found
}

// candidates returns the effects that query may select, from the narrowest index.
func (t *effectTable) candidates(query store.EffectQuery) []*store.Effect {
	if query.ID != "" {
		if e := t.byID[query.ID]; e != nil {
			return []*store.Effect{e}
		}
		return nil
	}
	effects := t.all
	if query.Session != "" {
		effects = t.bySession[query.Session]
	}
	start, _ := searchEffects(effects, query.After+1)
	return effects[start:]
}

// sessionIndex lists effects by session, in order of Number. It holds no empty list.
type sessionIndex map[string][]*store.Effect

// add puts e in its session's list, unless it is there already.
func (x sessionIndex) add(e *store.Effect) {
	effects := x[e.Session]
	if i, found := searchEffects(effects, e.Number); !found {
		x[e.Session] = slices.Insert(effects, i, e)
	}
}

// remove takes e out of its session's list, if it is there.
func (x sessionIndex) remove(e *store.Effect) {
	effects := x[e.Session]
	i, found := searchEffects(effects, e.Number)
	if !found {
		return
	}
	switch {
	case len(effects) == 1:
		delete(x, e.Session)
	case i == 0:
		// Effects mostly finish in order, so this case must not move the rest.
		effects[0] = nil // Let it be collected.
		x[e.Session] = effects[1:]
	default:
		x[e.Session] = slices.Delete(effects, i, i+1)
	}
}

// searchEffects returns the index that the effect with that number has or would
// have, and whether there is one.
func searchEffects(effects []*store.Effect, number int64) (int, bool) {
	return slices.BinarySearchFunc(effects, number, func(e *store.Effect, number int64) int {
		return cmp.Compare(e.Number, number)
	})
}
