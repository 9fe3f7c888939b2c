package eventhub

import (
	"github.com/eventhub-go/eventhub/internal/hub/fanout"
	"github.com/eventhub-go/eventhub/internal/hub/persist"
)

const storeName = "store"

type storeWriter struct {
	*persist.Writer[record, Entry, Receipt]
	reader *fanout.Reader[record]
}

// startWriter starts the store subscriber.
func (h *Hub) startWriter() {
	options := h.subscribeOptions(storeName, nil)
	if options.Batched = true; h.config.StorePolicy != SkipOldest {
		options.Policy = fanout.Wait
	}
	route := fanout.Route[record]{Key: storeName, Match: func(r *record) bool { return !r.stored }}
	reader, _ := h.bus.Attach(route, options) // a new bus is open
	h.writer = &storeWriter{reader: reader}
	h.writer.Writer = persist.Start(h.ctx, reader, persist.Log[record, Entry, Receipt]{
		Entry: func(r *record) (Entry, int) {
			entry := Entry{Envelope: r.envelope()}
			return entry, sizeOf(&entry.Envelope)
		},
		Append:  h.config.Store.Append,
		Refused: ErrNotStored,
		Failed:  func(first Entry, err error) { h.report(storeName, first.Envelope, err) },
		Skipped: func(count int64) error {
			err := &SkippedError{count}
			h.report(storeName, Envelope{}, err)
			return err
		},
	})
}

// explain adds the store's error to err while the store is failing.
func (h *Hub) explain(err error) error {
	if h.writer == nil {
		return err
	}
	return h.writer.Explain(err)
}

func (h *Hub) watchLosses() (losses func() error) {
	if h.writer == nil {
		return func() error { return nil }
	}
	return h.writer.Watch()
}
