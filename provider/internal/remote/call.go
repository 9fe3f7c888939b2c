package remote

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/provider/internal/jsontext"
)

// Exchange is the vendor's side of one call: it encodes the request and decodes the
// events of the answer. It serves a single call, and only that call's goroutine uses it.
type Exchange interface {
	// Body returns the request in the vendor's format. It is called for each attempt.
	Body() (eventhub.Value, error)
	// Adapt is given the server's reason for refusing the body as invalid. It reports
	// whether the next Body will avoid that fault, and if so the request is sent again.
	// Nothing else limits the attempts, so Adapt must not report true for ever.
	Adapt(reason string) bool
	// Decode adds the data of one event to the answer, and reports whether the event
	// was the last. The data is valid only until Decode returns. For an error, see
	// [StreamError] and [MalformedEvent].
	Decode(data []byte, answer *Answer) (last bool, err error)
	// Finish is called after the last event, or when the stream ends cleanly without
	// such an event. It reports whether the answer is whole.
	Finish(answer *Answer) bool
}

const (
	cutOffMessage = "the stream ended before the answer was complete"
	// drainTimeout is how long a call waits for the end of the body after the last event.
	drainTimeout = 50 * time.Millisecond
)

// errAbandoned ends a call whose caller has left its loop. The caller never sees it.
var errAbandoned = errors.New("abandoned")

// Stream makes the call, and yields its events and its end as [provider.Provider] requires.
func (e *Endpoint) Stream(
	ctx context.Context, request provider.Request, exchange Exchange, yield func(provider.Event, error) bool,
) {
	answer := &Answer{yield: yield}
	err := e.call(ctx, request, exchange, answer)
	if err == nil || answer.abandoned {
		return
	}
	if ctx.Err() != nil {
		yield(nil, ctx.Err())
		return
	}
	answer.fail(e.sanitize(err))
}

// call sends the request until the server accepts its form, and completes the answer.
// Sending again repeats no deltas, because a server refuses before it streams.
func (e *Endpoint) call(ctx context.Context, request provider.Request, exchange Exchange, answer *Answer) error {
	if err := request.Validate(); err != nil {
		return err
	}
	for {
		err := e.attempt(ctx, request.Options.Extra, exchange, answer)
		if err == nil {
			return answer.complete()
		}
		reason, refused := bodyRefusal(err)
		if !refused {
			return err
		}
		adapted := exchange.Adapt(reason)
		if !adapted {
			return err
		}
	}
}

// bodyRefusal reports whether err says that the body was invalid, and the server's reason.
func bodyRefusal(err error) (reason string, refused bool) {
	failure, ok := errors.AsType[*provider.Error](err)
	if !ok {
		return "", false
	}
	aboutBody := failure.Status == http.StatusBadRequest || failure.Status == http.StatusUnprocessableEntity
	return failure.Message, aboutBody && errors.Is(err, provider.ErrInvalidRequest)
}

// attempt makes one HTTP request, and decodes the events of the response into answer.
func (e *Endpoint) attempt(ctx context.Context, extra eventhub.Value, exchange Exchange, answer *Answer) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	request, err := e.newRequest(ctx, exchange, extra)
	if err != nil {
		return &provider.Error{Kind: provider.ErrInvalidRequest, Err: err}
	}

	// The same timer limits the wait for the response, and then each read of its body.
	idleTimer := time.AfterFunc(e.idleTimeout, func() { cancel(errStalled) })
	defer idleTimer.Stop()
	response, err := e.client.Do(request)
	if err != nil {
		return e.networkError(ctx, "no answer from "+e.address, err)
	}
	defer response.Body.Close()
	body := &idleReader{body: response.Body, timer: idleTimer, timeout: e.idleTimeout}
	in := bufio.NewReader(body)

	if response.StatusCode != http.StatusOK || isDocument(in) {
		return e.responseError(response, in)
	}
	if err := e.decodeEvents(ctx, in, exchange, answer); err != nil {
		return err
	}
	whole := exchange.Finish(answer)
	if !whole {
		return &provider.Error{Kind: provider.ErrNetwork, Message: cutOffMessage}
	}

	// A connection is used again only if its body was read to the end. The answer is
	// whole by now, so it does not matter if this read fails.
	body.timeout = drainTimeout
	_, _ = in.Peek(in.Buffered() + 1)
	return nil
}

// newRequest returns the HTTP request for one attempt. Extra is Options.Extra.
func (e *Endpoint) newRequest(ctx context.Context, exchange Exchange, extra eventhub.Value) (*http.Request, error) {
	body, err := exchange.Body()
	if err != nil {
		return nil, err
	}
	body = withExtra(body, extra)
	if err := body.Err(); err != nil {
		return nil, err
	}
	secret := e.credentials()
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, secret.url, strings.NewReader(body.String()))
	if err != nil {
		return nil, err
	}
	request.Header = secret.header.Clone()
	return request, nil
}

// withExtra returns body with the members of extra in place of its own. A null member
// removes one. A body that failed to encode is returned as it is, with its error.
func withExtra(body, extra eventhub.Value) eventhub.Value {
	if extra.IsZero() || body.Err() != nil {
		return body
	}
	members, _ := jsontext.ObjectOf(body)
	changes, _ := jsontext.ObjectOf(extra)
	for _, change := range changes {
		members.Set(change.Name, change.Value)
	}
	return eventhub.ValueOf(members)
}

// isDocument reports whether the body is JSON or HTML rather than an event stream. It
// goes by the first character that is not white space, because servers give both the
// wrong Content-Type. It consumes nothing.
func isDocument(in *bufio.Reader) bool {
	for n := 1; ; n++ {
		head, err := in.Peek(n)
		head = bytes.TrimSpace(head)
		if len(head) > 0 || err != nil {
			return bytes.ContainsAny(head, "{[<")
		}
	}
}

// decodeEvents gives each event to the exchange. It returns nil after the last event,
// or at a clean end of the stream.
func (e *Endpoint) decodeEvents(ctx context.Context, in *bufio.Reader, exchange Exchange, answer *Answer) error {
	events := eventReader{in: in}
	for {
		data, isError, err := events.next()
		switch {
		case errors.Is(err, errTooLarge):
			return &provider.Error{Kind: provider.ErrBadResponse, Err: err}
		case errors.Is(err, io.EOF) && ctx.Err() == nil:
			return nil
		case err != nil || ctx.Err() != nil:
			return e.networkError(ctx, cutOffMessage, err)
		case isError:
			return StreamError(data)
		}
		last, err := exchange.Decode(data, answer)
		if err != nil {
			return err
		}
		if answer.abandoned {
			return errAbandoned
		}
		if last {
			return nil
		}
	}
}

// networkError returns the error for a request or a read that failed. The context is
// that of the attempt, whose cause tells whether the idle timer has ended it.
func (e *Endpoint) networkError(ctx context.Context, message string, cause error) error {
	if errors.Is(context.Cause(ctx), errStalled) {
		message = fmt.Sprintf("%s sent nothing for %v (Config.IdleTimeout)", e.address, e.idleTimeout)
		return &provider.Error{Kind: provider.ErrNetwork, Message: message}
	}
	// A url.Error quotes the URL, whose query may have a key in it.
	if withURL, ok := errors.AsType[*url.Error](cause); ok {
		cause = withURL.Err
	}
	return &provider.Error{Kind: provider.ErrNetwork, Message: message, Err: cause}
}
