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

// Exchange is the vendor's side of one call.
type Exchange interface {
	// Body returns the request in the vendor's format.
	Body() (eventhub.Value, error)
	// Adapt hears why the server refused the body as invalid, and reports whether
	// the next Body will avoid that. It must not report true for ever.
	Adapt(reason string) bool
	// Decode adds the data of one event to the answer, and reports whether it was
	// the last.
	Decode(data []byte, answer *Answer) (last bool, err error)
	// Finish is called after the last event, or at a clean end of the stream without
	// one. It reports whether the answer is whole.
	Finish(answer *Answer) bool
}

var (
	errStalled   = errors.New("stalled")
	errAbandoned = errors.New("abandoned")
)

// Stream makes the call, and yields as [provider.Provider] lays down.
func (e *Endpoint) Stream(ctx context.Context, request provider.Request, x Exchange, yield func(provider.Event, error) bool) {
	answer := &Answer{yield: yield}
	err := request.Validate()
	for again := err == nil; again; {
		err = e.call(ctx, request.Options.Extra, x, answer)
		refused, ok := errors.AsType[*provider.Error](err)
		again = ok && (refused.Status == http.StatusBadRequest || refused.Status == http.StatusUnprocessableEntity) &&
			errors.Is(err, provider.ErrInvalidRequest) && x.Adapt(refused.Message)
	}
	if err == nil {
		err = answer.complete()
	}
	switch {
	case err == nil || answer.abandoned:
	case ctx.Err() != nil:
		yield(nil, ctx.Err())
	default:
		answer.fail(e.sanitize(err))
	}
}

func (e *Endpoint) call(ctx context.Context, extra eventhub.Value, x Exchange, answer *Answer) error {
	body, err := x.Body()
	if err == nil {
		body = overlay(body, extra)
		err = body.Err()
	}
	if err != nil {
		return &provider.Error{Kind: provider.ErrInvalidRequest, Err: err}
	}
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, e.private().url, strings.NewReader(body.String()))
	if err != nil {
		return &provider.Error{Kind: provider.ErrInvalidRequest, Err: err}
	}
	request.Header = e.private().header.Clone()
	watch := &watchdog{limit: e.idle, timer: time.AfterFunc(e.idle, func() { cancel(errStalled) })}
	defer watch.timer.Stop()
	response, err := e.client.Do(request)
	if err != nil {
		return e.broken(ctx, "no answer from "+e.address, err)
	}
	defer response.Body.Close()
	watch.source = response.Body
	in := bufio.NewReader(watch)
	if response.StatusCode != http.StatusOK || isDocument(in) {
		return e.refusal(response, in)
	}
	if err := e.read(ctx, in, x, answer); err != nil {
		return err
	}
	// A connection is used again only if its body was read to the end.
	watch.limit = 50 * time.Millisecond
	_, _ = in.Peek(in.Buffered() + 1)
	return nil
}

func overlay(body, extra eventhub.Value) eventhub.Value {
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

// isDocument tells JSON and HTML from an event stream. Servers mislabel both.
func isDocument(in *bufio.Reader) bool {
	for n := 1; ; n++ {
		head, err := in.Peek(n)
		if head = bytes.TrimSpace(head); err != nil || len(head) > 0 {
			return bytes.ContainsAny(head, "{[<")
		}
	}
}

func (e *Endpoint) read(ctx context.Context, in *bufio.Reader, x Exchange, answer *Answer) error {
	events := eventReader{in: in}
	for last := false; !last; {
		data, failed, err := events.next()
		switch {
		case errors.Is(err, errTooLarge):
			return &provider.Error{Kind: provider.ErrBadResponse, Err: err}
		case errors.Is(err, io.EOF) && ctx.Err() == nil:
			last = true
		case err != nil || ctx.Err() != nil:
			return e.broken(ctx, cutOff, err)
		case failed:
			return Failure(data)
		default:
			if last, err = x.Decode(data, answer); err != nil {
				return err
			}
			if answer.abandoned {
				return errAbandoned
			}
		}
	}
	if !x.Finish(answer) {
		return &provider.Error{Kind: provider.ErrNetwork, Message: cutOff}
	}
	return nil
}

const cutOff = "the stream ended before the answer was complete"

func (e *Endpoint) broken(ctx context.Context, what string, err error) error {
	if errors.Is(context.Cause(ctx), errStalled) {
		return &provider.Error{Kind: provider.ErrNetwork, Message: fmt.Sprintf("%s sent nothing for %v (Config.IdleTimeout)", e.address, e.idle)}
	}
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		err = withURL.Err
	}
	return &provider.Error{Kind: provider.ErrNetwork, Message: what, Err: err}
}

// watchdog runs its timer during reads, so that a slow consumer is no stall. A
// failed read is final, even if it was a peek that met it.
type watchdog struct {
	source io.Reader
	timer  *time.Timer
	limit  time.Duration
	err    error
}

func (w *watchdog) Read(p []byte) (n int, _ error) {
	if w.err == nil {
		w.timer.Reset(w.limit)
		n, w.err = w.source.Read(p)
		w.timer.Stop()
	}
	return n, w.err
}
