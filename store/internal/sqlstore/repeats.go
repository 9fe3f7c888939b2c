package sqlstore

import "github.com/eventhub-go/eventhub"

// WhereSameKey selects the events that have an idempotency key, by the expressions of
// its unique index. Its arguments are the key, the session and the tenant.
const WhereSameKey = ` WHERE idempotency_key = ? AND coalesce(session, '') = ? AND coalesce(tenant, '') = ?`

// scopedKey is an idempotency key with the session and tenant in which it is unique.
type scopedKey struct{ key, session, tenant string }

func scopedKeyOf(entry *eventhub.Entry) scopedKey {
	return scopedKey{key: entry.Key, session: entry.Session, tenant: entry.Tenant}
}

// repeatFinder finds the event that an entry repeats, in the log or earlier in its
// batch. The maps are nil if the finder tracks no entry of the batch.
type repeatFinder struct {
	ids   IDCheck
	byID  map[eventhub.ID]*eventhub.Envelope
	byKey map[scopedKey]*eventhub.Envelope
}

// lookUpRepeats returns a finder for a batch. It knows the events in the log once
// run is flushed.
func lookUpRepeats(run *statements, log *logState, batch []eventhub.Entry, ids IDCheck) *repeatFinder {
	finder := &repeatFinder{ids: ids}
	var wantedIDs []string
	for i := range batch {
		entry := &batch[i]
		if !finder.tracks(entry) {
			continue
		}
		if finder.byID == nil {
			finder.byID = map[eventhub.ID]*eventhub.Envelope{}
			finder.byKey = map[scopedKey]*eventhub.Envelope{}
		}
		if ids == CheckIDs {
			wantedIDs = append(wantedIDs, entry.ID.String())
		}
		if entry.Key != "" {
			run.queueQuery(func(row Row) error {
				first := new(eventhub.Envelope)
				finder.byKey[scopedKeyOf(entry)] = first
				return decodeEvent(*log, row, first)
			}, selectEvents+WhereSameKey, entry.Key, entry.Session, entry.Tenant)
		}
	}
	for placeholders, args := range inLists(wantedIDs) {
		run.queueQuery(func(row Row) error {
			first := new(eventhub.Envelope)
			if err := decodeEvent(*log, row, first); err != nil {
				return err
			}
			finder.byID[first.ID] = first
			return nil
		}, selectEvents+" WHERE id IN "+placeholders, args...)
	}
	return finder
}

// tracks reports whether the finder looks for repeats of an entry. It leaves the
// others to the unique index on IDs.
func (f *repeatFinder) tracks(entry *eventhub.Entry) bool {
	return f.ids == CheckIDs || entry.Key != ""
}

// find returns a copy of the event that entry repeats, or nil.
func (f *repeatFinder) find(entry *eventhub.Entry) *eventhub.Envelope {
	if !f.tracks(entry) {
		return nil
	}
	first := f.byID[entry.ID]
	if first == nil {
		first = f.byKey[scopedKeyOf(entry)]
	}
	if first == nil {
		return nil
	}
	return new(*first)
}

// remember records an entry that will be stored, so that its repeats later in the
// batch are found.
func (f *repeatFinder) remember(entry *eventhub.Entry, receipt *eventhub.Receipt) {
	if !f.tracks(entry) {
		return
	}
	stored := new(receipt.Stored(*entry))
	f.byID[entry.ID] = stored
	if entry.Key != "" {
		f.byKey[scopedKeyOf(entry)] = stored
	}
}
