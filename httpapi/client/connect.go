package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/eventhub-go/eventhub/internal/serving/httpio"
	"github.com/eventhub-go/eventhub/internal/wire/retryafter"
	"github.com/eventhub-go/eventhub/internal/wire/sse"
)

// The defaults of Config.IdleTimeout.
const (
	firstIdleTimeout = 45 * time.Second // while the server's heartbeat is unknown
	idleHeartbeats   = 3                // once it is known
)

// errSilent is the cause with which a connection ends at its idle timeout.
var errSilent = errors.New("the server has gone silent")

// temporaryError is a failure that another connection may not have. Any other error
// ends a stream for good.
type temporaryError struct {
	cause      error
	retryAfter time.Duration // the least wait, if the server's Retry-After asked for one
}

func (e temporaryError) Error() string { return e.cause.Error() }

// connect makes one connection and reads it to its end. It returns nil if the stream is
// complete or the caller's loop has ended.
func (s *stream) connect(ctx context.Context) error {
	config := &s.client.config
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	request, err := s.client.newRequest(ctx, s.call)
	if err != nil {
		return err
	}
	request.Header.Set("Accept", sse.MediaType)
	if !s.cursor.IsZero() {
		request.Header.Set("Last-Event-ID", s.cursor.String())
	}

	// The idle timer runs until the server answers, and then during each read.
	idleTimeout := cmp.Or(config.IdleTimeout, firstIdleTimeout)
	idleTimer := time.AfterFunc(idleTimeout, func() { cancel(errSilent) })
	defer idleTimer.Stop()

	httpClient := *config.HTTPClient
	httpClient.Timeout = 0 // it would limit the life of the whole stream
	response, err := httpClient.Do(request)
	if err != nil {
		return transportError(err)
	}
	defer response.Body.Close()
	switch {
	case response.StatusCode == http.StatusNoContent:
		return nil // the session has ended, and no event is left
	case response.StatusCode != http.StatusOK:
		return statusError(response)
	case httpio.MediaType(response.Header) != sse.MediaType:
		return wrongContentError(response)
	}

	heartbeat := heartbeatOf(response)
	if heartbeat > 0 && config.IdleTimeout == 0 {
		idleTimeout = idleHeartbeats * heartbeat
	}
	body := &timedReader{source: response.Body, timer: idleTimer, timeout: idleTimeout}
	return s.readFrames(ctx, newFrameReader(body, config.MaxEventSize))
}

// transportError returns the error for a request that got no answer. It is temporary,
// unless TLS is set up wrongly.
func transportError(err error) error {
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	if untrusted || errors.Is(err, http.ErrSchemeMismatch) {
		return fmt.Errorf("client: %w", err)
	}
	// The url.Error would repeat the query, which may hold a token.
	if cause := errors.Unwrap(err); cause != nil {
		return temporaryError{cause: cause}
	}
	return temporaryError{cause: err}
}

// statusError returns the error for a refusal. It is temporary if the status may pass.
func statusError(response *http.Response) error {
	problem := problemOf(response)
	if !isTemporaryStatus(response.StatusCode) {
		return problem
	}
	parser := retryafter.Parser{Limit: maxRetryDelay}
	wait, _ := parser.Parse(response.Header, time.Now()) // without the header it is 0
	return temporaryError{cause: problem, retryAfter: wait}
}

func isTemporaryStatus(status int) bool {
	switch status {
	case http.StatusRequestTimeout, http.StatusTooManyRequests:
		return true
	case http.StatusNotImplemented:
		return false
	}
	return status >= http.StatusInternalServerError
}

// heartbeatOf returns the time between a stream's heartbeats, or 0 if the server does
// not say.
func heartbeatOf(response *http.Response) time.Duration {
	millis, err := strconv.ParseUint(response.Header.Get(httpio.HeartbeatHeader), 10, 32)
	if err != nil {
		return 0
	}
	return time.Duration(millis) * time.Millisecond
}

// timedReader runs a timer during each read. So only the wait for the server counts as
// silence, and not the time that the caller's loop takes.
type timedReader struct {
	source  io.Reader
	timer   *time.Timer
	timeout time.Duration
}

func (r *timedReader) Read(p []byte) (int, error) {
	r.timer.Reset(r.timeout)
	defer r.timer.Stop()
	return r.source.Read(p)
}
