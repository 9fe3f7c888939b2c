package eventhub

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/eventhub-go/eventhub/internal/hub/fanout"
)

// Feed is the pull form of [Hub.Live] and [Hub.Follow], for code that takes
// events in batches, or must do something else now and then, such as send a
// heartbeat. Next and Cursor are for one goroutine at a time.
type Feed struct {
	source feedSource
	lent   loan
}

type feedSource interface {
	// next may return neither events nor an error.
	next(context.Context, *loan) ([]Envelope, error)
	cursor() Cursor
	close()
}

// Next waits for at least one event and returns those at hand, in a slice that
// is valid until the next call. After the error of ctx or of the store, or a
// [*SkippedError], it may be called again and goes on where it was.
func (f *Feed) Next(ctx context.Context) ([]Envelope, error) {
	f.lent.giveBack()
	for ctx.Err() == nil {
		events, err := f.source.next(ctx, &f.lent)
		if len(events) > 0 {
			return events, nil
		}
		if _, skipped := errors.AsType[*SkippedError](err); skipped || err != nil && ctx.Err() == nil {
			return nil, err
		}
	}
	return nil, context.Cause(ctx)
}

// Cursor returns the place from which to resume after the events returned so
// far. It also moves on past events that the filter refused, so that a saved
// cursor stays ahead of retention. It is zero for a live feed.
func (f *Feed) Cursor() Cursor { return f.source.cursor() }

// Close ends the feed; Next then returns [ErrClosed]. Any goroutine may call it,
// more than once.
func (f *Feed) Close() { f.source.close() }

func (f *Feed) each(ctx context.Context, yield func(Envelope, error) bool) {
	defer f.Close()
	for {
		events, err := f.Next(ctx)
		if _, skipped := errors.AsType[*SkippedError](err); err != nil && (!yield(Envelope{}, err) || !skipped) {
			return
		}
		for i := range events {
			if ctx.Err() != nil {
				break
			}
			if !yield(events[i], nil) {
				return
			}
		}
	}
}

// loan is the buffer that a feed's caller is reading. Feeds share their buffers,
// so that an idle one holds none.
type loan struct{ events *[]Envelope }

var buffers = sync.Pool{New: func() any { return new([]Envelope) }}

// fill copies the events numbered above seq out of a shared queue.
func (l *loan) fill(slots []fanout.Slot[Envelope], seq int64) []Envelope {
	if len(slots) == 0 {
		return nil
	}
	if l.events == nil {
		l.events, _ = buffers.Get().(*[]Envelope)
	}
	events := slices.Grow(*l.events, len(slots))
	for i := range slots {
		if env := &slots[i].Item; env.Cursor.seq > seq {
			events = append(events, *env)
			events[len(events)-1].Event = unshared(env.Event)
		}
	}
	*l.events = events
	return events
}

func (l *loan) giveBack() {
	if l.events != nil {
		clear(*l.events)
		*l.events = (*l.events)[:0]
		buffers.Put(l.events)
		l.events = nil
	}
}
