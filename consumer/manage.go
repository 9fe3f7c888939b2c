package consumer

import (
	"context"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store"
)

// Rewind makes a consumer go on after a cursor, which may also be ahead of it. The
// zero Cursor is the oldest event. Pending retries are dropped; dead letters stay.
func Rewind(ctx context.Context, hub *eventhub.Hub, name string, after eventhub.Cursor) error {
	// The read refuses a cursor that is pruned, foreign or beyond the end of the log.
	if _, err := hub.Read(ctx, eventhub.Query{Cursor: after, Limit: 1}); err != nil {
		return err
	}
	return editProgress(ctx, hub, name, func(p *progress) {
		p.Read = after.Seq()
		p.Lanes = nil
	})
}

// Resume ends a [Pause], and makes the events that wait for a retry due now.
func Resume(ctx context.Context, hub *eventhub.Hub, name string) error {
	return editProgress(ctx, hub, name, func(p *progress) {
		p.Paused = ""
		for i := range p.Lanes {
			p.Lanes[i].Due = time.Time{}
		}
	})
}

// Remove forgets a consumer and its dead letters, which lets retention prune what
// it had yet to read. Wherever it runs, [Run] returns [ErrRemoved].
func Remove(ctx context.Context, hub *eventhub.Hub, name string) error {
	s, err := openExisting(ctx, hub, name)
	if err != nil {
		return err
	}
	// Without the lease, the holder's next save would create the consumer again.
	return s.withForcedLease(ctx, name, func(store.Lease) error {
		return s.consumers.RemoveConsumer(ctx, name)
	})
}

// editProgress changes the saved progress of a consumer, which may be running in any
// process. It may call edit more than once, each time with progress freshly loaded.
func editProgress(ctx context.Context, hub *eventhub.Hub, name string, edit func(*progress)) error {
	s, err := openExisting(ctx, hub, name)
	if err != nil {
		return err
	}
	return s.withForcedLease(ctx, name, func(fence store.Lease) error {
		saved, err := s.loadProgress(ctx, name)
		if err != nil {
			return err
		}
		edit(&saved)
		return s.consumers.SaveConsumer(ctx, fence, saved.asUpdate(name))
	})
}
