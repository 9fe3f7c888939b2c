// Package follow reads the log for features that must keep going: past events
// that retention removed before they were read, and through outages of the store.
//
// Pruning takes events from the start of the log only. So when a cursor has been
// pruned, every event that is left comes after it, and reading goes on from the
// oldest one without repeating any.
package follow

import (
	"context"
	"errors"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/retry"
)

// Log is a hub's log as one feature reads it.
type Log struct {
	Hub *eventhub.Hub
	// Retry says which failures [Log.Batches] and [Log.Each] wait out. It is never
	// asked about a pruned cursor.
	Retry retry.Policy
	// OnPruned, if set, is told each time that reading skips a pruned stretch.
	OnPruned func(context.Context, error)
}

// Read returns one page, as [eventhub.Hub.Read] does. If the query's cursor has been
// pruned, the page starts at the oldest event. It does not retry a store that fails.
func (l Log) Read(ctx context.Context, query eventhub.Query) (eventhub.Page, error) {
	page, err := l.Hub.Read(ctx, query)
	if l.skipPruned(ctx, err, &query.Cursor) {
		return l.Hub.Read(ctx, query)
	}
	return page, err
}

// Batches hands consume a feed of the events after a cursor. Consume must deal with
// every event that it takes from the feed, and return the feed's error if it gets
// one. It is then called again with a new feed that goes on where the last ended.
//
// Batches returns when consume returns nil or a permanent error, or ctx has ended.
func (l Log) Batches(
	ctx context.Context, filter eventhub.Filter, after eventhub.Cursor, consume func(*eventhub.Feed) error,
) error {
	failures := 0
	for {
		reached, err := l.consumeFeed(filter, after, consume)
		if err == nil {
			return nil
		}
		if reached != after {
			after = reached
			failures = 0
		}
		if l.skipPruned(ctx, err, &after) {
			continue
		}
		failures++
		if final := l.Retry.Wait(ctx, failures, err); final != nil {
			return final
		}
	}
}

// Each passes each event after a cursor to handle, once and in order. It returns
// only when it cannot go on, with a permanent error or because ctx has ended.
func (l Log) Each(ctx context.Context, filter eventhub.Filter, after eventhub.Cursor, handle func(eventhub.Envelope)) error {
	return l.Batches(ctx, filter, after, func(feed *eventhub.Feed) error {
		for {
			events, err := feed.Next(ctx)
			if err != nil {
				return err
			}
			for _, env := range events {
				if ctx.Err() != nil {
					return context.Cause(ctx)
				}
				handle(env)
			}
		}
	})
}

// consumeFeed runs consume on one feed, and returns how far that feed came.
func (l Log) consumeFeed(
	filter eventhub.Filter, after eventhub.Cursor, consume func(*eventhub.Feed) error,
) (eventhub.Cursor, error) {
	feed, err := l.Hub.OpenFollow(filter, after)
	if err != nil {
		return after, err
	}
	defer feed.Close()
	err = consume(feed)
	return feed.Cursor(), err
}

// skipPruned moves cursor to the start of the log if err says that it has been
// pruned, and reports whether it did.
func (l Log) skipPruned(ctx context.Context, err error, cursor *eventhub.Cursor) bool {
	// Once ctx has ended, err may be its cause, which says nothing about this cursor.
	if ctx.Err() != nil || !errors.Is(err, eventhub.ErrCursorPruned) {
		return false
	}
	if l.OnPruned != nil {
		l.OnPruned(ctx, err)
	}
	*cursor = eventhub.Cursor{}
	return true
}
