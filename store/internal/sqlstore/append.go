package sqlstore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store"
)

// Append implements [eventhub.Store].
func (s *Store) Append(ctx context.Context, batch []eventhub.Entry) ([]eventhub.Receipt, error) {
	// A repeated ID is rare, so the unique index is left to find it.
	attempt := func(checkIDs bool) ([]eventhub.Receipt, error) {
		if s.server != nil { // which sends the sessions along with the lock, so no cache would save a trip
			return update(ctx, s, func(tx Tx) ([]eventhub.Receipt, error) {
				return s.appendEntries(tx, new(sessionCache), batch, checkIDs)
			})
		}
		cache := cmp.Or(s.recent.Swap(nil), new(sessionCache))
		receipts, err := update(ctx, s, func(tx Tx) ([]eventhub.Receipt, error) { return s.appendEntries(tx, cache, batch, checkIDs) })
		if err == nil {
			s.recent.Store(cache)
		}
		return receipts, err
	}
	receipts, err := attempt(false)
	// A fence does not refuse the repeat of what was stored while it held.
	if errors.Is(err, ErrConflict) || errors.Is(err, store.ErrLeaseLost) {
		receipts, err = attempt(true)
	}
	s.announce(HintEvents) // also after an error, which a commit that succeeded can end in
	return receipts, err
}

// AppendIn is Append within the caller's transaction.
func AppendIn(s *Store, tx Tx, batch []eventhub.Entry) ([]eventhub.Receipt, error) {
	return s.appendEntries(tx, new(sessionCache), batch, true)
}

// appendEntries makes all its reads in one round trip, and leaves its writes to
// go with the commit.
func (s *Store) appendEntries(tx Tx, cache *sessionCache, batch []eventhub.Entry, checkIDs bool) ([]eventhub.Receipt, error) {
	var log logState
	run := &statements{tx: tx, err: reserve(tx, int64(len(batch)))}
	run.ask(func(row Row) error {
		log = scanLog(row).grown(-int64(len(batch)))
		return nil
	}, selectLog)
	sessions := cache.load(run, &log, batch)
	seen := lookUpRepeats(run, &log, batch, checkIDs)
	held := s.lookUpFences(run, batch)
	if err := run.flush(); err != nil {
		return nil, err
	}
	if log.id == 0 {
		return nil, errNoLogRow
	}

	receipts, fresh := make([]eventhub.Receipt, len(batch)), make([]placed, 0, len(batch))
	for i := range batch {
		entry, receipt := &batch[i], &receipts[i]
		if receipt.First = seen.find(entry); receipt.First != nil {
			receipt.Cursor, receipt.Position = receipt.First.Cursor, receipt.First.Position
			continue
		}
		if entry.Fence != (store.Lease{}) && !held[entry.Fence] {
			return nil, fmt.Errorf("%w: %w", eventhub.ErrNotStored, entry.Fence.Lost())
		}
		receipt.Cursor = log.cursor(log.head + int64(len(fresh)) + 1)
		if entry.Session != "" {
			receipt.Position = sessions[entry.Session].Add(&entry.Envelope, receipt.Cursor)
		}
		fresh = append(fresh, placed{entry, receipt.Cursor.Seq(), receipt.Position})
		seen.add(entry, receipt)
	}
	if unused := int64(len(batch) - len(fresh)); unused > 0 {
		if err := reserve(tx, -unused); err != nil {
			return nil, err
		}
	}
	if err := summarizeBlocks(tx, log.head, fresh); err != nil {
		return nil, err
	}
	if err := s.insertEvents(tx, fresh); err != nil {
		return nil, err
	}
	cache.validAt = log.grown(int64(len(fresh)))
	return receipts, saveSessions(tx, sessions)
}

// lookUpFences tells, once run is flushed, which of the batch's fences hold.
func (s *Store) lookUpFences(run *statements, batch []eventhub.Entry) (held map[store.Lease]bool) {
	for i := range batch {
		fence := batch[i].Fence
		if _, asked := held[fence]; asked || fence == (store.Lease{}) {
			continue
		}
		if held == nil {
			held = map[store.Lease]bool{}
		}
		answers := held
		answers[fence] = false
		run.ask(func(Row) error {
			answers[fence] = true
			return nil
		}, s.selectFence()+s.dialect.ForShare, fence.Name, fence.Token)
	}
	return held
}

func (s *Store) insertEvents(tx Tx, entries []placed) error {
	size := 2048
	if s.server != nil { // each statement waits for the server to finish the one before
		size = 8192
	}
	var rows rowEncoder
	for part := range slices.Chunk(entries, size) {
		table := tableFor(part)
		values, err := rows.encode(table, part)
		if err == nil {
			err = tx.Insert(table, values)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// repeats finds the event that an entry repeats, in the log or earlier in its batch.
type repeats struct {
	checkIDs bool
	byID     map[eventhub.ID]*eventhub.Envelope
	byKey    map[[3]string]*eventhub.Envelope
}

const sameKey = ` WHERE idempotency_key = ? AND coalesce(session, '') = ? AND coalesce(tenant, '') = ?`

func keyOf(e *eventhub.Entry) [3]string { return [3]string{e.Key, e.Session, e.Tenant} }

// lookUpRepeats knows those in the log once run is flushed.
func lookUpRepeats(run *statements, log *logState, batch []eventhub.Entry, checkIDs bool) *repeats {
	r := &repeats{checkIDs: checkIDs}
	decode := func(row Row) (*eventhub.Envelope, error) {
		env := new(eventhub.Envelope)
		return env, decodeEvent(*log, row, env)
	}
	var ids []string
	for i := range batch {
		e := &batch[i]
		if !r.concerns(e) {
			continue
		}
		if r.byID == nil {
			r.byID, r.byKey = map[eventhub.ID]*eventhub.Envelope{}, map[[3]string]*eventhub.Envelope{}
		}
		if checkIDs {
			ids = append(ids, e.ID.String())
		}
		if e.Key != "" {
			run.ask(func(row Row) (err error) {
				r.byKey[keyOf(e)], err = decode(row)
				return err
			}, selectEvents+sameKey, e.Key, e.Session, e.Tenant)
		}
	}
	for marks, args := range inLists(ids) {
		run.ask(func(row Row) error {
			env, err := decode(row)
			r.byID[env.ID] = env
			return err
		}, selectEvents+" WHERE id IN "+marks, args...)
	}
	return r
}

func (r *repeats) concerns(e *eventhub.Entry) bool { return r.checkIDs || e.Key != "" }

func (r *repeats) find(e *eventhub.Entry) *eventhub.Envelope {
	if !r.concerns(e) {
		return nil
	}
	if first := cmp.Or(r.byID[e.ID], r.byKey[keyOf(e)]); first != nil {
		return new(*first)
	}
	return nil
}

func (r *repeats) add(e *eventhub.Entry, receipt *eventhub.Receipt) {
	if !r.concerns(e) {
		return
	}
	stored := new(receipt.Stored(*e))
	if r.byID[e.ID] = stored; e.Key != "" {
		r.byKey[keyOf(e)] = stored
	}
}
