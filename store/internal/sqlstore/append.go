package sqlstore

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store"
)

// IDCheck says how an append finds the entries whose IDs the log has already.
type IDCheck bool

const (
	// TrustIDs leaves that to the unique index, so such an entry fails the append
	// with [ErrConflict]. A repeated ID is rare, and this saves a query.
	TrustIDs IDCheck = false
	// CheckIDs looks up every ID first, and treats such an entry as a repeat.
	CheckIDs IDCheck = true
)

// Append implements [eventhub.Store].
func (s *Store) Append(ctx context.Context, batch []eventhub.Entry) ([]eventhub.Receipt, error) {
	receipts, err := s.tryAppend(ctx, batch, TrustIDs)
	// A lost lease may hide a repeat too: an entry that was stored while its fence
	// held is not refused when it comes again.
	mayHaveRepeats := errors.Is(err, ErrConflict) || errors.Is(err, store.ErrLeaseLost)
	if mayHaveRepeats {
		receipts, err = s.tryAppend(ctx, batch, CheckIDs)
	}
	// A commit can succeed and still end in an error, so the hint goes out in any case.
	Announce(s, HintEvents)
	return receipts, err
}

// tryAppend appends a batch in a transaction of its own.
func (s *Store) tryAppend(ctx context.Context, batch []eventhub.Entry, ids IDCheck) ([]eventhub.Receipt, error) {
	var receipts []eventhub.Receipt
	var cache *sessionCache
	err := s.updateLog(ctx, func(tx Tx) error {
		// A run that fails spoils its cache, so a second run must not get the same one.
		cache = s.claimCache()
		var err error
		receipts, err = s.appendEntries(tx, cache, batch, ids)
		return err
	})
	if err != nil {
		return nil, err
	}
	s.keepCache(cache)
	return receipts, nil
}

// AppendIn is Append within the caller's transaction. It wakes nobody, since the
// events are not committed yet.
func AppendIn(s *Store, tx Tx, batch []eventhub.Entry, ids IDCheck) ([]eventhub.Receipt, error) {
	return s.appendEntries(tx, new(sessionCache), batch, ids)
}

// appendEntries makes all its reads in one round trip, and queues its writes so that
// they can go with the commit.
func (s *Store) appendEntries(
	tx Tx, cache *sessionCache, batch []eventhub.Entry, ids IDCheck,
) ([]eventhub.Receipt, error) {
	state, err := s.beginAppend(tx, cache, batch, ids)
	if err != nil {
		return nil, err
	}
	receipts, fresh, err := state.place(batch)
	if err != nil {
		return nil, err
	}
	if unused := int64(len(batch) - len(fresh)); unused > 0 {
		if err := reserveSeqs(tx, -unused); err != nil {
			return nil, err
		}
	}
	if err := summarizeBlocks(tx, state.log.head, fresh); err != nil {
		return nil, err
	}
	if err := s.insertEvents(tx, fresh); err != nil {
		return nil, err
	}
	cache.validAt = state.log.plus(int64(len(fresh)))
	return receipts, saveSessions(tx, state.sessions)
}

// appendState is what an append has read from the database, under the log's lock.
type appendState struct {
	log        logState // as it was before the append
	sessions   map[string]*sessionUpdate
	repeats    *repeatFinder
	heldFences map[store.Lease]bool
}

// beginAppend locks the log, reserves a seq for every entry, and reads all that is
// needed to place the batch.
func (s *Store) beginAppend(tx Tx, cache *sessionCache, batch []eventhub.Entry, ids IDCheck) (*appendState, error) {
	reserved := int64(len(batch))
	if err := reserveSeqs(tx, reserved); err != nil {
		return nil, err
	}
	state := new(appendState)
	run := &statements{tx: tx}
	run.queueQuery(func(row Row) error {
		state.log = scanLog(row).plus(-reserved)
		return nil
	}, selectLog)
	// These get a pointer to the log's state because it may not have arrived yet.
	// It does arrive before the rows of their own queries.
	state.sessions = cache.load(run, &state.log, batch)
	state.repeats = lookUpRepeats(run, &state.log, batch, ids)
	state.heldFences = s.lookUpFences(run, batch)
	if err := run.flush(); err != nil {
		return nil, err
	}
	if state.log.id == 0 {
		return nil, errNoLogRow
	}
	return state, nil
}

// lookUpFences returns a map that says, once run is flushed, which of the batch's
// fences hold. Nobody can take over those leases until the transaction ends.
func (s *Store) lookUpFences(run *statements, batch []eventhub.Entry) map[store.Lease]bool {
	var held map[store.Lease]bool // most batches have no fence, and need no map
	for i := range batch {
		fence := batch[i].Fence
		_, queued := held[fence]
		if queued || fence == (store.Lease{}) {
			continue
		}
		if held == nil {
			held = map[store.Lease]bool{}
		}
		held[fence] = false
		answers := held // capturing held itself would move it to the heap for every batch
		run.queueQuery(func(Row) error {
			answers[fence] = true
			return nil
		}, s.selectFence()+s.dialect.ForShare, fence.Name, fence.Token)
	}
	return held
}

// place gives each entry that is no repeat its seq and its position, and counts it
// into its session. It returns a receipt for every entry, and the entries to insert.
func (a *appendState) place(batch []eventhub.Entry) ([]eventhub.Receipt, []placedEntry, error) {
	receipts := make([]eventhub.Receipt, len(batch))
	fresh := make([]placedEntry, 0, len(batch))
	for i := range batch {
		entry := &batch[i]
		receipt := &receipts[i]
		if first := a.repeats.find(entry); first != nil {
			receipt.First = first
			receipt.Cursor = first.Cursor
			receipt.Position = first.Position
			continue
		}
		if entry.Fence != (store.Lease{}) && !a.heldFences[entry.Fence] {
			return nil, nil, fmt.Errorf("%w: %w", eventhub.ErrNotStored, entry.Fence.Lost())
		}
		seq := a.log.head + int64(len(fresh)) + 1
		receipt.Cursor = a.log.cursor(seq)
		if entry.Session != "" {
			receipt.Position = a.sessions[entry.Session].Add(&entry.Envelope, receipt.Cursor)
		}
		fresh = append(fresh, placedEntry{Entry: entry, seq: seq, position: receipt.Position})
		a.repeats.remember(entry, receipt)
	}
	return receipts, fresh, nil
}

func (s *Store) insertEvents(tx Tx, entries []placedEntry) error {
	var encoder eventEncoder
	for chunk := range slices.Chunk(entries, s.dialect.EventsPerInsert) {
		table := narrowestTable(chunk)
		values, err := encoder.encode(table, chunk)
		if err != nil {
			return err
		}
		if err := tx.Insert(table, values); err != nil {
			return err
		}
	}
	return nil
}
