package webhook_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/internal/testkit/leaks"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/internal/testkit/signature"
	"github.com/eventhub-go/eventhub/webhook"
)

func TestMain(m *testing.M) { leaks.Main(m) }

var secret = webhook.NewSecret()

const token = "/hooks/t0ken"

type delivery struct {
	header http.Header
	body   []byte
	at     time.Time
}

func (d delivery) id() string { return d.header.Get("webhook-id") }

func (d delivery) verify(secret string) error {
	return signature.Verify(secret, d.header, d.body)
}

// receiver is an endpoint on loopback.
type receiver struct {
	*httptest.Server
	got chan delivery
}

// receive serves answer, which is told the number of the request, from 1, and may be nil.
func receive(t *testing.T, answer func(n int64, w http.ResponseWriter, r *http.Request)) *receiver {
	var requests atomic.Int64
	got := make(chan delivery, 2000)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if got <- (delivery{r.Header, body, time.Now()}); answer != nil {
			answer(requests.Add(1), w, r)
		}
	}))
	t.Cleanup(server.Close)
	return &receiver{server, got}
}

func (r *receiver) endpoint(name string) webhook.Endpoint {
	return webhook.Endpoint{Name: name, URL: r.URL + token, Secret: secret}
}

// rig is a running Sender. Its log is searched for secrets at the end.
type rig struct {
	*webhook.Sender
	t   *testing.T
	hub *eventhub.Hub
}

func start(t *testing.T, config webhook.Config, endpoints ...webhook.Endpoint) *rig {
	var log strings.Builder
	hub := eventhub.New(eventhub.Config{Store: eventhub.NewMemoryStore(), Logger: slog.New(slog.NewTextHandler(&log, nil))})
	if config.Endpoints = endpoints; config.Allow == nil {
		config.Allow = []string{"127.0.0.1"}
	}
	if config.Retry.Delays == nil {
		config.Retry.Delays = []time.Duration{time.Millisecond}
	}
	sender, err := webhook.New(hub, config)
	require.NoError(t, err)
	var running sync.WaitGroup
	running.Go(func() { assert.NoError(t, sender.Run(t.Context())) })
	t.Cleanup(func() {
		running.Wait()
		require.NoError(t, hub.Close(context.Background()))
		require.NotContains(t, log.String(), secret[6:30])
		require.NotContains(t, log.String(), token)
	})
	return &rig{sender, t, hub}
}

func (r *rig) commit(event eventhub.Event) eventhub.Envelope {
	r.t.Helper()
	ctx := eventhub.WithTrace(eventhub.WithTenant(r.t.Context(), "acme"), eventhub.Trace{Parent: "00-trace"})
	env, err := r.hub.Commit(ctx, "s", event)
	require.NoError(r.t, err)
	return env
}

func (r *rig) await(endpoint string, reached func(consumer.Status) bool) (status consumer.Status) {
	r.t.Helper()
	require.Eventually(r.t, func() bool {
		var err error
		status, err = consumer.Get(r.t.Context(), r.hub, webhook.ConsumerName(endpoint))
		return err == nil && reached(status)
	}, time.Minute, time.Millisecond)
	return status
}

func caughtUp(s consumer.Status) bool { return s.Lag == 0 }

func TestEachDeliveryIsSignedAndHoldsItsEnvelope(t *testing.T) {
	to := receive(t, nil)
	r := start(t, webhook.Config{}, to.endpoint("all"))
	for _, event := range append(sample.EachType(), sample.Awkward()...) {
		want, d := r.commit(event), <-to.got
		require.NoError(t, d.verify(secret))
		require.Error(t, d.verify(webhook.NewSecret()))
		require.Equal(t, want.ID.String(), d.id())
		require.Equal(t, "00-trace", d.header.Get("traceparent"))
		var got eventhub.Envelope
		require.NoError(t, json.Unmarshal(d.body, &got))
		require.Equal(t, want, got)
	}
}

func TestEachEndpointHasItsOwnFilterAndBody(t *testing.T) {
	to := receive(t, nil)
	endpoint := to.endpoint("tasks")
	endpoint.Filter.Names, endpoint.Minimal = []string{"task.*"}, true
	r := start(t, webhook.Config{}, endpoint)
	r.commit(sample.Named("auth.login"))
	env, d := r.commit(eventhub.Custom{Name: "task.created", Data: eventhub.ValueOf("private")}), <-to.got
	require.NoError(t, d.verify(secret))
	require.JSONEq(t, fmt.Sprintf(`{"id":%q,"sessionId":"s","name":"task.created","timestamp":%q,"tenant":"acme","traceparent":"00-trace","position":2,"cursor":%q}`,
		env.ID, env.Time.Format("2006-01-02T15:04:05.000Z"), env.Cursor), string(d.body))
}

func TestEndpointsComeRotateAndGoAtRunTime(t *testing.T) {
	to, r := receive(t, nil), start(t, webhook.Config{})
	endpoint := to.endpoint("late")
	endpoint.Start = r.commit(sample.Named("before.it")).Cursor
	require.NoError(t, r.Add(t.Context(), endpoint))
	require.Equal(t, r.commit(sample.Named("after.it")).ID.String(), (<-to.got).id())
	r.await("late", caughtUp)

	endpoint.Secret, endpoint.OldSecrets = webhook.NewSecret(), []string{secret}
	require.NoError(t, r.Add(t.Context(), endpoint))
	env, d := r.commit(sample.Named("after.rotation")), <-to.got
	require.Equal(t, env.ID.String(), d.id())
	require.NoError(t, d.verify(secret))
	require.NoError(t, d.verify(endpoint.Secret))

	require.NoError(t, r.Remove(t.Context(), "late"))
	require.ErrorIs(t, r.Remove(t.Context(), "late"), eventhub.ErrNotFound)
	r.commit(sample.Named("after.removal"))
	require.NoError(t, r.Add(t.Context(), receive(t, nil).endpoint("witness")))
	r.await("witness", caughtUp)
	require.Empty(t, to.got)
}

func TestARefusedEndpointHarmsNoOther(t *testing.T) {
	to := receive(t, nil)
	r, stray := start(t, webhook.Config{}, to.endpoint("good")), to.endpoint("stray")
	stray.Start = eventhub.NewCursor(2, 1)
	require.ErrorIs(t, r.Add(t.Context(), stray), eventhub.ErrCursorForeign)
	require.Equal(t, r.commit(sample.Named("task.created")).ID.String(), (<-to.got).id())
}

func TestAnEndpointKeepsTheFilterThatItWasAddedWith(t *testing.T) {
	to, r := receive(t, nil), start(t, webhook.Config{})
	endpoint := to.endpoint("tasks")
	endpoint.Filter.Names = []string{"task.*"}
	require.NoError(t, r.Add(t.Context(), endpoint))
	endpoint.Filter.Names[0] = "*"
	r.commit(sample.Named("auth.login"))
	require.Equal(t, r.commit(sample.Named("task.created")).ID.String(), (<-to.got).id())
}

func TestAUserInTheURLIsSentAsBasicAuth(t *testing.T) {
	to := receive(t, nil)
	endpoint := to.endpoint("guarded")
	endpoint.URL = strings.Replace(endpoint.URL, "//", "//user:pass@", 1)
	start(t, webhook.Config{}, endpoint).commit(sample.Named("task.created"))
	require.Equal(t, "Basic dXNlcjpwYXNz", (<-to.got).header.Get("Authorization"))
}

func TestAHungEndpointHoldsUpNoOther(t *testing.T) {
	hung, well := receive(t, func(_ int64, _ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }), receive(t, nil)
	r := start(t, webhook.Config{Timeout: time.Hour}, hung.endpoint("hung"), well.endpoint("well"))
	var want []string
	for range 1000 {
		want = append(want, r.commit(sample.Named("task.created")).ID.String())
	}
	for _, id := range want {
		require.Equal(t, id, (<-well.got).id())
	}
	r.await("well", caughtUp)
	require.Empty(t, well.got)
	require.Equal(t, want[0], (<-hung.got).id())
	require.Empty(t, hung.got)
}

func TestWhatCountsAsAFailure(t *testing.T) {
	elsewhere := receive(t, nil)
	to := receive(t, func(n int64, w http.ResponseWriter, r *http.Request) {
		switch n {
		case 1:
			http.Redirect(w, r, elsewhere.URL, http.StatusTemporaryRedirect)
		case 2:
			http.Error(w, "no\r\n\x1b route "+r.URL.Path, http.StatusNotFound)
		case 3:
			w.Header().Set("Location", r.URL.Path+"%zz")
			w.WriteHeader(http.StatusFound)
		default: // an answer without end
			w.WriteHeader(http.StatusAccepted)
			for err := error(nil); err == nil; {
				_, err = w.Write(make([]byte, 4096))
			}
		}
	})
	r := start(t, webhook.Config{Timeout: time.Hour, Retry: consumer.Retry{Attempts: 5}}, to.endpoint("moody"))
	r.commit(sample.Named("task.created"))
	var record []string
	for _, attempt := range r.await("moody", caughtUp).Attempts {
		record = append(record, attempt.Error+" | "+attempt.Note)
	}
	require.Equal(t, []string{
		"the endpoint answered 307 Temporary Redirect; redirects are not followed | 307 Temporary Redirect",
		"the endpoint answered 404 Not Found | 404 Not Found no route " + token,
		"the endpoint answered 302 Found; redirects are not followed | 302 Found",
		" | 202 Accepted",
	}, record)
	require.Empty(t, elsewhere.got)
}

func TestAnEndpointThatNeverAnswersEndsInADeadLetter(t *testing.T) {
	to := receive(t, func(_ int64, _ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	r := start(t, webhook.Config{Timeout: 20 * time.Millisecond}, to.endpoint("mute"))
	r.commit(sample.Named("task.created"))
	status := r.await("mute", caughtUp)
	require.EqualValues(t, 1, status.DeadLetters)
	require.Len(t, status.Attempts, 2)
	require.Regexp(t, "deadline exceeded|timeout", status.Attempts[1].Error)
}

func TestGoneDisablesAnEndpointUntilItIsResumed(t *testing.T) {
	to := receive(t, func(n int64, w http.ResponseWriter, _ *http.Request) {
		if n == 1 {
			w.WriteHeader(http.StatusGone)
		}
	})
	r := start(t, webhook.Config{}, to.endpoint("gone"))
	first, second := r.commit(sample.Named("task.created")), r.commit(sample.Named("task.updated"))
	require.Contains(t, r.await("gone", func(s consumer.Status) bool { return s.Paused != "" }).Paused, "410")
	require.Len(t, to.got, 1)
	require.NoError(t, consumer.Resume(t.Context(), r.hub, webhook.ConsumerName("gone")))
	for _, want := range []eventhub.Envelope{first, first, second} {
		require.Equal(t, want.ID.String(), (<-to.got).id())
	}
}

func TestRetryAfterIsHonouredAndCapped(t *testing.T) {
	to := receive(t, func(n int64, w http.ResponseWriter, _ *http.Request) {
		if n < 3 {
			w.Header().Set("Retry-After", map[int64]string{1: "junk", 2: "99999999999999999999999"}[n])
			w.WriteHeader(http.StatusTooManyRequests)
		}
	})
	r := start(t, webhook.Config{MaxRetryAfter: time.Second, Retry: consumer.Retry{Attempts: 3}}, to.endpoint("busy"))
	id := r.commit(sample.Named("task.created")).ID.String()
	all := []delivery{<-to.got, <-to.got, <-to.got}
	var stamps []int
	for _, d := range all {
		require.Equal(t, id, d.id())
		require.NoError(t, d.verify(secret))
		stamp, _ := strconv.Atoi(d.header.Get("webhook-timestamp"))
		stamps = append(stamps, stamp)
	}
	require.GreaterOrEqual(t, all[2].at.Sub(all[1].at), time.Second)
	require.Greater(t, stamps[2], stamps[1])
}

func TestRetryAfterNeverShortensTheSchedule(t *testing.T) {
	to := receive(t, func(_ int64, w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Retry-After", "0")
		w.WriteHeader(http.StatusServiceUnavailable)
	})
	r := start(t, webhook.Config{Retry: consumer.Retry{Delays: []time.Duration{time.Hour}}}, to.endpoint("eager"))
	r.commit(sample.Named("task.created"))
	status := r.await("eager", func(s consumer.Status) bool { return len(s.Attempts) > 0 })
	require.Len(t, status.Retrying, 1)
	require.Greater(t, status.Retrying[0].Due.Sub(status.Attempts[0].Time), 30*time.Minute)
}

func TestAnAnswersHeadersAreCapped(t *testing.T) {
	to := receive(t, func(_ int64, w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Padding", strings.Repeat("x", 128<<10))
	})
	r := start(t, webhook.Config{}, to.endpoint("wordy"))
	r.commit(sample.Named("task.created"))
	require.Contains(t, r.await("wordy", caughtUp).Attempts[0].Error, "headers exceeded 65536 bytes")
}

func TestAnEndpointGoesWithItsConsumer(t *testing.T) {
	endpoint := receive(t, nil).endpoint("removed")
	synctest.Test(t, func(t *testing.T) {
		r := start(t, webhook.Config{}, endpoint)
		synctest.Wait()
		require.NoError(t, consumer.Remove(t.Context(), r.hub, webhook.ConsumerName("removed")))
		time.Sleep(time.Minute)
		require.ErrorIs(t, r.Remove(t.Context(), "removed"), eventhub.ErrNotFound)
	})
}

func TestAListedNameOnAnUnlistedAddressIsRefusedWhenDialling(t *testing.T) {
	to := receive(t, nil)
	endpoint := to.endpoint("named")
	endpoint.URL = strings.Replace(endpoint.URL, "127.0.0.1", "localhost", 1)

	r := start(t, webhook.Config{Allow: []string{"localhost"}}, endpoint)
	r.commit(sample.Named("task.created"))
	require.Contains(t, r.await("named", caughtUp).Attempts[0].Error, "is not public, and not on Config.Allow")
	require.Empty(t, to.got)

	start(t, webhook.Config{Allow: []string{"localhost", "127.0.0.0/8"}}, endpoint).commit(sample.Named("task.created"))
	require.NoError(t, (<-to.got).verify(secret))
}

func TestTLSTakesPrivateRoots(t *testing.T) {
	server := httptest.NewTLSServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	t.Cleanup(server.Close)
	transport, _ := server.Client().Transport.(*http.Transport)
	r := start(t, webhook.Config{TLS: transport.TLSClientConfig}, webhook.Endpoint{Name: "tls", URL: server.URL, Secret: secret})
	r.commit(sample.Named("task.created"))
	require.Equal(t, "200 OK", r.await("tls", caughtUp).Attempts[0].Note)
}

func TestAWrongConfigIsRefusedWithoutItsSecrets(t *testing.T) {
	hub := start(t, webhook.Config{}).hub
	good := webhook.Endpoint{Name: "a", URL: "https://user:t0ken@hooks.example.com" + token, Secret: secret}
	for cause, change := range map[string]func(*webhook.Config, *webhook.Endpoint){
		"not on Config.Allow":         func(c *webhook.Config, _ *webhook.Endpoint) { c.Allow = nil },
		"Allow[0] is no host name":    func(c *webhook.Config, e *webhook.Endpoint) { c.Allow[0] = e.URL },
		"two webhook endpoints":       func(c *webhook.Config, e *webhook.Endpoint) { c.Endpoints = append(c.Endpoints, *e) },
		"needs a Name":                func(_ *webhook.Config, e *webhook.Endpoint) { e.Name = "" },
		"starts with https://":        func(_ *webhook.Config, e *webhook.Endpoint) { e.URL += "%zz" },
		"Secret is empty":             func(_ *webhook.Config, e *webhook.Endpoint) { e.Secret = "" },
		"Secret has 3 bytes":          func(_ *webhook.Config, e *webhook.Endpoint) { e.Secret = "whsec_AAAA" },
		"OldSecrets[0] is not base64": func(_ *webhook.Config, e *webhook.Endpoint) { e.OldSecrets = []string{"t0ken!"} },
		"9 OldSecrets":                func(_ *webhook.Config, e *webhook.Endpoint) { e.OldSecrets = make([]string, 9) },
		"Retry schedule":              func(c *webhook.Config, _ *webhook.Endpoint) { c.Endpoints, c.Retry.Attempts = nil, -1 },
		"empty entry":                 func(_ *webhook.Config, e *webhook.Endpoint) { e.Filter.Names = []string{""} },
	} {
		config := webhook.Config{Allow: []string{"hooks.example.com"}, Endpoints: []webhook.Endpoint{good}}
		change(&config, &config.Endpoints[0])
		_, err := webhook.New(hub, config)
		require.ErrorContains(t, err, cause)
		require.NotContains(t, err.Error(), "t0ken")
	}

	var shown strings.Builder
	config := webhook.Config{Allow: []string{"*"}, Endpoints: []webhook.Endpoint{good}}
	sender, err := webhook.New(hub, config)
	require.NoError(t, err)
	fmt.Fprintf(&shown, "%v %+v %#v %d %+v", config, &good, config, good, sender)
	for _, handler := range []slog.Handler{slog.NewTextHandler(&shown, nil), slog.NewJSONHandler(&shown, nil)} {
		slog.New(handler).Info("starting", "config", config, "endpoint", good, "all", config.Endpoints)
	}
	require.Contains(t, shown.String(), "hooks.example.com")
	require.NotContains(t, shown.String(), "t0ken")
	require.NotContains(t, shown.String(), secret[6:30])
}
