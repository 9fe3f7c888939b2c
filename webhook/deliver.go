package webhook

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/internal/base/label"
)

const (
	// maxResponseBytes is how much is read of a response's headers, and again of its body.
	maxResponseBytes = 64 << 10
	// maxExcerptBytes is how much of the body of a refusal is kept with the attempt.
	maxExcerptBytes = 256
)

// deliver posts one event. It is the handler of the endpoint's consumer, so its error
// decides whether and when the event is tried again.
func (t *target) deliver(ctx context.Context, env eventhub.Envelope) error {
	request, err := t.newRequest(ctx, env)
	if err != nil {
		return consumer.Permanent(withoutURL(err))
	}
	response, err := t.transport.RoundTrip(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	// The status alone decides, so a body that breaks off is no failure.
	body, _ := io.ReadAll(io.LimitReader(response.Body, maxResponseBytes))

	// The status is worded here, because the server's own words could be anything.
	status := strings.TrimSpace(strconv.Itoa(response.StatusCode) + " " + http.StatusText(response.StatusCode))
	succeeded := response.StatusCode/100 == 2
	if succeeded {
		consumer.Note(ctx, status)
		return nil
	}
	// The body may repeat the URL, so it is kept with the attempt and not in the error,
	// which is logged.
	consumer.Note(ctx, strings.TrimSpace(status+" "+excerpt(body)))
	return t.refusalError(ctx, response, status)
}

// refusalError returns the error for a response that is not a success, marked with
// what the consumer is to do about it.
func (t *target) refusalError(ctx context.Context, response *http.Response, status string) error {
	err := errors.New("the endpoint answered " + status)
	if response.StatusCode == http.StatusGone {
		return consumer.Pause(fmt.Errorf("%w, which disables it", err))
	}
	redirected := response.StatusCode/100 == 3
	if redirected {
		return fmt.Errorf("%w; redirects are not followed", err)
	}
	requested, ok := t.retryAfter.Parse(response.Header, time.Now())
	if !ok {
		return err
	}
	// The wait is never shorter than the schedule's, or a short Retry-After would use up
	// a day's attempts in moments.
	scheduled, _ := t.consumer.Retry.Next(consumer.AttemptOf(ctx), err)
	return consumer.RetryAfter(max(requested, scheduled), err)
}

// newRequest returns the request for one attempt, signed with the present time.
func (t *target) newRequest(ctx context.Context, env eventhub.Envelope) (*http.Request, error) {
	body, err := t.encodeBody(env)
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, t.url, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	id := env.ID.String()
	timestamp := strconv.FormatInt(time.Now().Unix(), 10)
	request.Header = http.Header{
		"Content-Type":      {"application/json"},
		"User-Agent":        {"eventhub-webhook"},
		"Webhook-Id":        {id},
		"Webhook-Timestamp": {timestamp},
		"Webhook-Signature": {t.keys.sign(id, timestamp, body)},
		// This is not sent. It lets net/http try again on a kept connection that has died.
		"Idempotency-Key": nil,
	}
	// An http.Client would turn the URL's user into this header, but a Transport does not.
	if user := request.URL.User; user != nil {
		password, _ := user.Password()
		request.SetBasicAuth(user.Username(), password)
	}
	// The trace is the event's, or that of this attempt within it if the hub is instrumented.
	trace := eventhub.TraceOf(ctx)
	if trace.Parent != "" {
		request.Header.Set("Traceparent", trace.Parent)
	}
	if trace.State != "" {
		request.Header.Set("Tracestate", trace.State)
	}
	return request, nil
}

// encodeBody returns the event in the wire format, without its payload if the endpoint
// is [Endpoint.Minimal].
func (t *target) encodeBody(env eventhub.Envelope) ([]byte, error) {
	whole, err := env.MarshalJSON()
	if err != nil {
		return nil, err
	}
	if !t.minimal {
		return whole, nil
	}
	var fields map[string]json.RawMessage
	if err := json.Unmarshal(whole, &fields); err != nil {
		return nil, err
	}
	delete(fields, "payload")
	return json.Marshal(fields)
}

// excerpt returns the start of a body as one line that is safe in a terminal.
func excerpt(body []byte) string {
	isSeparator := func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) }
	words := strings.FieldsFunc(label.Cut(string(body), maxExcerptBytes), isSeparator)
	return strings.ToValidUTF8(strings.Join(words, " "), "\uFFFD")
}

// withoutURL drops the URL, which may hold a secret, from an error of net/http.
func withoutURL(err error) error {
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return failure.Err
	}
	return err
}
