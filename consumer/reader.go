package consumer

import (
	"context"

	"github.com/eventhub-go/eventhub"
)

// maxIdlePolls is the timeout, in poll intervals, up to which a read of an idle log
// backs off.
const maxIdlePolls = 8

// logReader is the goroutine of a [pipeline] that follows the log. It alone advances
// the scheduler's read.
type logReader struct{ *pipeline }

// run reads until ctx ends. It waits out failures of the store, and ends the pipeline
// for a permanent one.
func (r logReader) run(ctx context.Context) {
	start := r.cursorAt(r.scheduler.readSeq())
	err := r.eventLog.Batches(ctx, r.config.Filter, start, func(feed *eventhub.Feed) error {
		return r.readFeed(ctx, feed)
	})
	if err != nil {
		r.end(err)
	}
}

// readFeed gives the feed's events to the scheduler as it has room for them. It returns
// the feed's error, or nil once ctx has ended.
//
// Each read has a timeout, because a feed does not return for events that the filter
// refuses, and the saved progress must move past those too.
func (r logReader) readFeed(ctx context.Context, feed *eventhub.Feed) error {
	var (
		sizes sizer
		batch []queuedEvent
	)
	timeout := r.config.PollInterval
	for r.scheduler.awaitRoom(ctx) {
		readCtx, cancel := context.WithTimeout(ctx, timeout)
		events, err := feed.Next(readCtx)
		timedOut := readCtx.Err() != nil
		cancel()
		if err != nil && !timedOut {
			return err
		}

		batch = sizes.appendSized(batch[:0], events)
		advanced := r.scheduler.admit(batch, feed.Cursor().Seq())
		clear(batch) // let the events be collected once they are finished

		switch {
		case advanced:
			timeout = r.config.PollInterval
		case timeout < maxIdlePolls*r.config.PollInterval:
			timeout *= 2
		case r.isBehind(ctx):
			// The log is not idle: the store needs longer than the timeout for one read.
			timeout *= 2
		}
	}
	return nil
}

// isBehind reports whether the log is known to have events that have yet to be admitted.
func (r logReader) isBehind(ctx context.Context) bool {
	head, err := r.hub.Head(ctx)
	return err == nil && head.Seq() > r.scheduler.readSeq()
}

// sizer estimates how much memory events hold, from the length of their payloads as
// JSON. Its zero value is ready for use.
type sizer struct {
	payload []byte // reused for each event
}

// appendSized appends the events to dst, each with its size.
func (s *sizer) appendSized(dst []queuedEvent, events []eventhub.Envelope) []queuedEvent {
	const envelopeSize = 384 // about what an event holds besides its payload
	for _, env := range events {
		s.payload, _ = eventhub.AppendPayload(s.payload[:0], env.Event) // an event from the log can be encoded
		dst = append(dst, queuedEvent{Envelope: env, size: envelopeSize + len(s.payload)})
	}
	return dst
}
