package sqlstore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/storage"
)

// Append implements [eventhub.Store].
func (s *Store) Append(ctx context.Context, batch []eventhub.Entry) ([]eventhub.Receipt, error) {
	// A repeated ID is rare, so the unique index is left to find it.
	attempt := func(checkIDs bool) ([]eventhub.Receipt, error) {
		cache := cmp.Or(s.recent.Swap(nil), new(sessionCache))
		receipts, err := update(ctx, s, func(tx Tx) ([]eventhub.Receipt, error) { return s.appendEntries(tx, cache, batch, checkIDs) })
		if err == nil {
			s.recent.Store(cache)
		}
		return receipts, err
	}
	receipts, err := attempt(false)
	if errors.Is(err, ErrConflict) {
		receipts, err = attempt(true)
	}
	Notify(s) // also after an error, which a commit that succeeded can end in
	return receipts, err
}

// AppendIn is Append within the caller's transaction.
func AppendIn(s *Store, tx Tx, batch []eventhub.Entry) ([]eventhub.Receipt, error) {
	return s.appendEntries(tx, new(sessionCache), batch, true)
}

func (s *Store) appendEntries(tx Tx, cache *sessionCache, batch []eventhub.Entry, checkIDs bool) ([]eventhub.Receipt, error) {
	log, err := lockLog(tx, int64(len(batch)))
	if err != nil {
		return nil, err
	}
	sessions, err := cache.load(tx, log, batch)
	if err != nil {
		return nil, err
	}
	receipts, fresh := make([]eventhub.Receipt, len(batch)), make([]placed, 0, len(batch))
	seen := repeats{tx: tx, log: log, checkIDs: checkIDs}
	for i := range batch {
		entry, receipt := &batch[i], &receipts[i]
		if receipt.First, err = seen.find(entry); err != nil {
			return nil, err
		}
		if receipt.First != nil {
			receipt.Cursor, receipt.Position = receipt.First.Cursor, receipt.First.Position
			continue
		}
		if err = s.checkEntryFence(tx, entry); err != nil {
			return nil, err
		}
		receipt.Cursor = log.cursor(log.head + int64(len(fresh)) + 1)
		if entry.Session != "" {
			receipt.Position = sessions[entry.Session].Add(&entry.Envelope, receipt.Cursor)
		}
		fresh = append(fresh, placed{entry, receipt.Cursor.Seq(), receipt.Position})
		seen.add(entry, receipt)
	}
	if unused := int64(len(batch) - len(fresh)); unused > 0 {
		if _, err = lockLog(tx, -unused); err != nil {
			return nil, err
		}
	}
	if err = summarizeBlocks(tx, log.head, fresh); err != nil {
		return nil, err
	}
	if err = insertEvents(tx, fresh); err != nil {
		return nil, err
	}
	cache.validAt = log.grown(int64(len(fresh)))
	return receipts, saveSessions(tx, sessions)
}

func (s *Store) checkEntryFence(tx Tx, entry *eventhub.Entry) error {
	err := s.checkFence(tx, entry.Fence)
	if errors.Is(err, storage.ErrLeaseLost) {
		return fmt.Errorf("%w: %w", eventhub.ErrNotStored, err)
	}
	return err
}

func insertEvents(tx Tx, entries []placed) error {
	var rows rowEncoder
	for part := range slices.Chunk(entries, 2048) {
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
	tx       Tx
	log      logState
	checkIDs bool
	byID     map[eventhub.ID]*eventhub.Envelope
	byKey    map[[3]string]*eventhub.Envelope
}

func keyOf(e *eventhub.Entry) [3]string { return [3]string{e.Key, e.Session, e.Tenant} }

func (r *repeats) find(e *eventhub.Entry) (first *eventhub.Envelope, err error) {
	if !r.checkIDs && e.Key == "" {
		return nil, nil
	}
	if first = cmp.Or(r.byID[e.ID], r.byKey[keyOf(e)]); first != nil {
		return new(*first), nil
	}
	if r.checkIDs {
		first, err = findEvent(r.tx, r.log, "id = ?", e.ID.String())
	}
	if first == nil && err == nil && e.Key != "" {
		return findEvent(r.tx, r.log, "idempotency_key = ? AND coalesce(session, '') = ? AND coalesce(tenant, '') = ?",
			e.Key, e.Session, e.Tenant)
	}
	return first, err
}

func (r *repeats) add(e *eventhub.Entry, receipt *eventhub.Receipt) {
	if !r.checkIDs && e.Key == "" {
		return
	}
	if r.byID == nil {
		r.byID, r.byKey = map[eventhub.ID]*eventhub.Envelope{}, map[[3]string]*eventhub.Envelope{}
	}
	stored := new(receipt.Stored(*e))
	if r.byID[e.ID] = stored; e.Key != "" {
		r.byKey[keyOf(e)] = stored
	}
}
