package webhook

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
	"unicode"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/label"
)

const (
	maxAnswer  = 64 << 10 // read of an answer's headers, and again of its body
	maxExcerpt = 256      // kept of the body of a refusal
)

// target is an endpoint that has been checked.
type target struct {
	name, url     string
	keys          signer
	minimal       bool
	maxRetryAfter time.Duration
	transport     *http.Transport
	consumer      consumer.Config

	// The Sender's lock guards these.
	cancel context.CancelFunc
	done   chan struct{}
}

func (s *Sender) newTarget(e Endpoint) (*target, error) {
	if e.Name == "" {
		return nil, invalid.Errorf("it needs a Name, under which its progress is stored")
	}
	keys, err := newSigner(&e)
	for _, terms := range []*[]string{&e.Filter.Names, &e.Filter.Exclude, &e.Filter.Contains, &e.Filter.Omits} {
		*terms = slices.Clone(*terms) // they are read long after Add has returned
	}
	t := &target{name: e.Name, url: e.URL, keys: keys, minimal: e.Minimal, maxRetryAfter: s.config.MaxRetryAfter, transport: s.newTransport(e.Concurrency)}
	t.consumer = s.config.consumer(&e, t.deliver)
	return t, cmp.Or(s.allow.checkURL(e.URL), err, t.consumer.Validate())
}

func (c *Config) consumer(e *Endpoint, deliver eventhub.Handler) consumer.Config {
	return consumer.Config{
		Name: ConsumerName(e.Name), Filter: e.Filter, Handler: deliver, Start: e.Start, Concurrency: e.Concurrency,
		Retry: c.Retry, Timeout: c.Timeout, KeepAttempts: c.KeepAttempts, LeaseTTL: c.LeaseTTL,
		MaxUnsaved: 16 + 2*max(e.Concurrency, 0),
	}
}

// newTransport uses no proxy, since that would dial in its place, unchecked. It is
// used without an http.Client, which follows redirects and quotes URLs in its errors.
func (s *Sender) newTransport(connections int) *http.Transport {
	dialer := &net.Dialer{Timeout: s.config.Timeout, Control: func(_, address string, _ syscall.RawConn) error { return s.allow.checkDial(address) }}
	return &http.Transport{
		DialContext: dialer.DialContext, TLSClientConfig: s.config.TLS.Clone(), TLSHandshakeTimeout: s.config.Timeout,
		ForceAttemptHTTP2: true, DisableCompression: true, MaxResponseHeaderBytes: maxAnswer,
		MaxIdleConnsPerHost: max(connections, 1), IdleConnTimeout: time.Minute,
	}
}

func (t *target) deliver(ctx context.Context, env eventhub.Envelope) error {
	request, err := t.request(ctx, env)
	if err != nil {
		return consumer.Permanent(withoutURL(err))
	}
	response, err := t.transport.RoundTrip(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(io.LimitReader(response.Body, maxAnswer)) // the status has decided

	status := strings.TrimSpace(strconv.Itoa(response.StatusCode) + " " + http.StatusText(response.StatusCode))
	if response.StatusCode/100 == 2 {
		consumer.Note(ctx, status)
		return nil
	}
	// The body may repeat the URL, so it is kept with the attempt and out of the log.
	consumer.Note(ctx, strings.TrimSpace(status+" "+excerpt(body)))
	err = errors.New("the endpoint answered " + status)
	switch wait, asked := retryAfter(response.Header.Get("Retry-After"), time.Now(), t.maxRetryAfter); {
	case response.StatusCode == http.StatusGone:
		return consumer.Pause(fmt.Errorf("%w, which disables it", err))
	case response.StatusCode/100 == 3:
		return fmt.Errorf("%w; redirects are not followed", err)
	case asked:
		// Never sooner than the schedule, or a short wait would use up a day's attempts.
		scheduled, _ := t.consumer.Retry.Next(consumer.AttemptOf(ctx), err)
		return consumer.RetryAfter(max(wait, scheduled), err)
	}
	return err
}

func (t *target) request(ctx context.Context, env eventhub.Envelope) (*http.Request, error) {
	body, err := env.MarshalJSON()
	if err == nil && t.minimal {
		body, err = withoutPayload(body)
	}
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, t.url, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	id, timestamp := env.ID.String(), strconv.FormatInt(time.Now().Unix(), 10)
	request.Header = http.Header{
		"Content-Type":      {"application/json"},
		"User-Agent":        {"eventhub-webhook"},
		"Webhook-Id":        {id},
		"Webhook-Timestamp": {timestamp},
		"Webhook-Signature": {t.keys.sign(id, timestamp, body)},
		// This is not sent. It lets net/http try again on a kept connection that has died.
		"Idempotency-Key": nil,
	}
	if user := request.URL.User; user != nil {
		password, _ := user.Password()
		request.SetBasicAuth(user.Username(), password)
	}
	trace := eventhub.TraceOf(ctx) // the event's, or this attempt's within it
	for name, value := range map[string]string{"Traceparent": trace.Parent, "Tracestate": trace.State} {
		if value != "" {
			request.Header.Set(name, value)
		}
	}
	return request, nil
}

// excerpt returns the start of a body as one line that is safe in a terminal.
func excerpt(body []byte) string {
	words := strings.FieldsFunc(label.Cut(string(body), maxExcerpt), func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) })
	return strings.ToValidUTF8(strings.Join(words, " "), "\uFFFD")
}

func withoutPayload(envelope []byte) ([]byte, error) {
	var fields map[string]json.RawMessage
	if err := json.Unmarshal(envelope, &fields); err != nil {
		return nil, err
	}
	delete(fields, "payload")
	return json.Marshal(fields)
}

// withoutURL drops the URL that net/http puts in its errors.
func withoutURL(err error) error {
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return failure.Err
	}
	return err
}

// retryAfter reads the header, which holds seconds or a date.
func retryAfter(header string, now time.Time, limit time.Duration) (wait time.Duration, ok bool) {
	header = strings.TrimSpace(header)
	if seconds, err := strconv.ParseUint(header, 10, 31); err == nil || errors.Is(err, strconv.ErrRange) {
		return min(time.Duration(seconds)*time.Second, limit), true
	}
	date, err := http.ParseTime(header)
	return min(max(date.Sub(now), 0), limit), err == nil
}
