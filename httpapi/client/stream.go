package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

const (
	// firstRetry holds until a server has said otherwise.
	firstRetry = 250 * time.Millisecond
	// firstAnswer is the default IdleTimeout while the heartbeat is unknown.
	firstAnswer = 45 * time.Second
	// longestRetry caps what a server can ask for.
	longestRetry = 10 * time.Minute
)

var errSilent = errors.New("the server has gone silent")

// interruption is a failure that another connection may not have.
type interruption struct {
	error
	retryAfter time.Duration
}

// stream is one loop over events, across as many connections as it takes.
type stream struct {
	client *Client
	call   call
	live   bool
	yield  func(eventhub.Envelope, error) bool

	cursor   eventhub.Cursor
	retry    time.Duration // as the server asked
	failures int           // of connections, since one last made progress
	served   bool          // a server has accepted the stream
	gap      error         // why a live stream is missing events
}

func (s stream) all(ctx context.Context) iter.Seq2[eventhub.Envelope, error] {
	return func(yield func(eventhub.Envelope, error) bool) {
		loop := s
		loop.yield, loop.retry = yield, firstRetry
		if err := loop.run(ctx); err != nil {
			yield(eventhub.Envelope{}, err)
		}
	}
}

// run returns nil when the stream is complete or the loop has ended.
func (s *stream) run(ctx context.Context) error {
	config := &s.client.config
	for {
		err := s.connect(ctx)
		broken, temporary := errors.AsType[interruption](err)
		switch {
		case err != nil && ctx.Err() != nil:
			return context.Cause(ctx)
		case !temporary:
			return err
		}
		if s.failures++; config.MaxRetries > 0 && s.failures > config.MaxRetries {
			return fmt.Errorf("client: gave up after %d retries: %w", config.MaxRetries, broken.error)
		}
		if s.live && s.served {
			s.gap = cmp.Or(s.gap, broken.error)
		}
		wait := min(max(backoff.Delay(s.failures, s.retry, config.MaxBackoff), s.retry, broken.retryAfter), longestRetry)
		if !errors.Is(broken.error, io.EOF) {
			config.Logger.WarnContext(ctx, "client: the stream will reconnect", "host", s.client.base.Host, "wait", wait, "error", broken.error)
		}
		if err = backoff.Sleep(ctx, wait); err != nil {
			return fmt.Errorf("%w, while waiting to reconnect after: %w", err, broken.error)
		}
	}
}

func (s *stream) connect(ctx context.Context) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	request, err := s.client.newRequest(ctx, s.call)
	if err != nil {
		return err
	}
	request.Header.Set("Accept", "text/event-stream")
	if !s.cursor.IsZero() {
		request.Header.Set("Last-Event-ID", s.cursor.String())
	}

	body := &watchedBody{limit: cmp.Or(s.client.config.IdleTimeout, firstAnswer)}
	body.timer = time.AfterFunc(body.limit, func() { cancel(errSilent) })
	defer body.timer.Stop()
	patient := *s.client.config.HTTPClient
	patient.Timeout = 0
	response, err := patient.Do(request)
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted || errors.Is(err, http.ErrSchemeMismatch) {
		return fmt.Errorf("client: %w", err)
	} else if err != nil {
		// The url.Error would repeat the query, which may hold a token.
		return interruption{error: cmp.Or(errors.Unwrap(err), err)}
	}
	defer response.Body.Close()

	switch {
	case response.StatusCode == http.StatusNoContent:
		return nil
	case response.StatusCode != http.StatusOK:
		return refusal(response)
	case httpio.MediaType(response.Header) != "text/event-stream":
		return wrongContent(response)
	}
	millis, err := strconv.ParseUint(response.Header.Get(httpio.HeartbeatHeader), 10, 32)
	if err == nil && millis > 0 && s.client.config.IdleTimeout == 0 {
		body.limit = 3 * time.Duration(millis) * time.Millisecond
	}
	body.Reader = response.Body
	return s.read(ctx, newFrameReader(body, s.client.config.MaxEventSize))
}

func refusal(response *http.Response) error {
	problem, status := problemOf(response), response.StatusCode
	if status != http.StatusRequestTimeout && status != http.StatusTooManyRequests && (status < 500 || status == http.StatusNotImplemented) {
		return problem
	}
	broken, header := interruption{error: problem}, response.Header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(header, 10, 32); err == nil {
		broken.retryAfter = time.Duration(seconds) * time.Second
	} else if date, err := http.ParseTime(header); err == nil {
		broken.retryAfter = time.Until(date)
	}
	return broken
}

// watchedBody times only the wait for the server, and not the loop's own work.
type watchedBody struct {
	io.Reader
	timer *time.Timer
	limit time.Duration
}

func (b *watchedBody) Read(p []byte) (int, error) {
	b.timer.Reset(b.limit)
	defer b.timer.Stop()
	return b.Reader.Read(p)
}

func (s *stream) read(ctx context.Context, frames *frameReader) error {
	for {
		f, err := frames.next()
		switch {
		case errors.Is(err, eventhub.ErrTooLarge):
			return err
		case err != nil || ctx.Err() != nil:
			return interruption{error: cmp.Or(context.Cause(ctx), err)}
		}
		s.retry = cmp.Or(f.retry, s.retry)
		if f.name == httpio.FrameRetry {
			return interruption{error: problemIn(f)}
		}
		if gap := s.gap; gap != nil {
			if s.gap = nil; !s.yield(eventhub.Envelope{}, &ResetError{gap}) {
				return nil
			}
		}
		s.served = true
		if more, err := s.take(f); !more {
			return err
		}
	}
}

// take hands a frame to the loop, and reports whether the stream goes on.
func (s *stream) take(f frame) (more bool, err error) {
	// A server that only greets and hangs up makes no progress. Its greeting is a
	// retry and the cursor that it was given.
	if f.id != "" {
		cursor, err := eventhub.ParseCursor(f.id)
		if err != nil {
			return false, fmt.Errorf("client: the stream has a bad id: %w", err)
		}
		if cursor != s.cursor {
			s.cursor, s.failures = cursor, 0
		}
	} else if f.retry == 0 && f.name == "" {
		s.failures = 0
	}

	var env eventhub.Envelope
	switch {
	case f.name == httpio.FrameEnd:
		return false, nil
	case f.name == httpio.FrameReset:
		return s.yield(env, &ResetError{problemIn(f)}), nil
	case f.name == httpio.FrameSkipped:
		var skipped httpio.Skipped
		_ = json.Unmarshal(f.data, &skipped) // the gap matters more than its size
		return s.yield(env, new(eventhub.SkippedError(skipped))), nil
	case len(f.data) == 0 || strings.HasPrefix(f.name, httpio.ControlPrefix):
		return true, nil
	}
	if err = env.UnmarshalJSON(f.data); err != nil {
		return false, fmt.Errorf("client: the stream has a bad event: %w", err)
	}
	return s.yield(env, nil), nil
}

func problemIn(f frame) *httpapi.Problem {
	var problem httpapi.Problem
	if json.Unmarshal(f.data, &problem) != nil {
		problem.Detail = fmt.Sprintf("%.200q", f.data)
	}
	return &problem
}
