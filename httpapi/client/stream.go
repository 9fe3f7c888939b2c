package client

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"strings"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

const (
	// firstRetryDelay is the wait before reconnecting, until a server asks for another.
	firstRetryDelay = 250 * time.Millisecond
	// maxRetryDelay caps that wait, whatever a server asks for.
	maxRetryDelay = 10 * time.Minute
)

// stream is one loop over events, across as many connections as it takes. Only the
// loop's goroutine uses it.
type stream struct {
	client *Client
	call   call
	live   bool // it cannot resume, so a new connection misses events
	yield  func(eventhub.Envelope, error) bool

	cursor     eventhub.Cursor // where the next connection resumes
	retryDelay time.Duration   // the least wait before reconnecting, as the server asked
	failures   int             // how many connections have ended since one made progress
	accepted   bool            // a server has begun to serve the stream
	gap        error           // why a live stream is missing events, until the loop is told
}

// events returns the stream as an iterator. Each loop over it starts from a copy of s.
func (s stream) events(ctx context.Context) iter.Seq2[eventhub.Envelope, error] {
	return func(yield func(eventhub.Envelope, error) bool) {
		loop := s
		loop.yield = yield
		loop.retryDelay = firstRetryDelay
		if err := loop.run(ctx); err != nil {
			yield(eventhub.Envelope{}, err)
		}
	}
}

// run connects again after each temporary failure. It returns nil when the stream is
// complete or the caller's loop has ended.
func (s *stream) run(ctx context.Context) error {
	for {
		err := s.connect(ctx)
		if err == nil {
			return nil
		}
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
		failure, temporary := errors.AsType[temporaryError](err)
		if !temporary {
			return err
		}
		if s.live && s.accepted && s.gap == nil {
			s.gap = failure.cause
		}
		if err := s.waitToReconnect(ctx, failure); err != nil {
			return err
		}
	}
}

// waitToReconnect counts a failure and backs off. It returns an error if the stream is
// to give up.
func (s *stream) waitToReconnect(ctx context.Context, failure temporaryError) error {
	config := &s.client.config
	s.failures++
	if config.MaxRetries > 0 && s.failures > config.MaxRetries {
		return fmt.Errorf("client: gave up after %d retries: %w", config.MaxRetries, failure.cause)
	}

	wait := backoff.Delay(s.failures, s.retryDelay, config.MaxBackoff)
	wait = max(wait, s.retryDelay, failure.retryAfter) // what the server asks for wins over MaxBackoff
	wait = min(wait, maxRetryDelay)

	// A clean end is routine, as when the server restarts or the grant expires.
	if !errors.Is(failure.cause, io.EOF) {
		config.Logger.WarnContext(ctx, "client: the stream will reconnect",
			"host", s.client.base.Host, "wait", wait, "error", failure.cause)
	}
	if err := backoff.Sleep(ctx, wait); err != nil {
		return fmt.Errorf("%w, while waiting to reconnect after: %w", err, failure.cause)
	}
	return nil
}

// readFrames hands the frames of one connection to the caller's loop. ctx is the
// connection's. It returns nil if the stream is complete or the loop has ended.
func (s *stream) readFrames(ctx context.Context, frames *frameReader) error {
	for {
		f, err := frames.next()
		switch {
		case errors.Is(err, eventhub.ErrTooLarge):
			return err // another connection would only meet the same event
		case ctx.Err() != nil:
			return temporaryError{cause: context.Cause(ctx)}
		case err != nil:
			return temporaryError{cause: err}
		}
		if f.retry != 0 {
			s.retryDelay = f.retry
		}
		if f.name == httpio.FrameRetry {
			return temporaryError{cause: problemIn(f)}
		}

		s.accepted = true
		if s.gap != nil {
			reset := &ResetError{Err: s.gap}
			s.gap = nil
			if !s.yield(eventhub.Envelope{}, reset) {
				return nil
			}
		}
		if err := s.recordProgress(f); err != nil {
			return err
		}
		more, err := s.deliver(f)
		if !more {
			return err
		}
	}
}

// recordProgress moves the cursor to a frame's id, and clears the count of failures if
// the frame is progress: a new cursor, or a heartbeat.
//
// A server's greeting is a retry and the cursor that it was given. That is no progress,
// so a server that only greets and hangs up is retried with a growing backoff.
func (s *stream) recordProgress(f frame) error {
	if f.id == "" {
		isHeartbeat := f.retry == 0 && f.name == ""
		if isHeartbeat {
			s.failures = 0
		}
		return nil
	}
	cursor, err := eventhub.ParseCursor(f.id)
	if err != nil {
		return fmt.Errorf("client: the stream has a bad id: %w", err)
	}
	if cursor != s.cursor {
		s.cursor = cursor
		s.failures = 0
	}
	return nil
}

// deliver yields what a frame holds for the caller, if anything, and reports whether the
// stream goes on.
func (s *stream) deliver(f frame) (more bool, err error) {
	switch f.name {
	case httpio.FrameEnd:
		return false, nil
	case httpio.FrameReset:
		return s.yield(eventhub.Envelope{}, &ResetError{Err: problemIn(f)}), nil
	case httpio.FrameSkipped:
		var skipped httpio.Skipped
		_ = json.Unmarshal(f.data, &skipped) // the gap matters more than its size
		return s.yield(eventhub.Envelope{}, new(eventhub.SkippedError(skipped))), nil
	}
	// A later server may have control frames that this client does not know.
	if len(f.data) == 0 || strings.HasPrefix(f.name, httpio.ControlPrefix) {
		return true, nil
	}
	var env eventhub.Envelope
	if err := env.UnmarshalJSON(f.data); err != nil {
		return false, fmt.Errorf("client: the stream has a bad event: %w", err)
	}
	return s.yield(env, nil), nil
}

// problemIn returns the problem document of a control frame. Data that is none is quoted
// as the detail.
func problemIn(f frame) *httpapi.Problem {
	var problem httpapi.Problem
	if err := json.Unmarshal(f.data, &problem); err != nil {
		problem.Detail = fmt.Sprintf("%.200q", f.data)
	}
	return &problem
}
