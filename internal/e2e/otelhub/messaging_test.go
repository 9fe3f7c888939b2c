package otelhub_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/otelhub"
	"github.com/eventhub-go/eventhub/store/sqlite"
	"github.com/eventhub-go/eventhub/webhook"
)

func TestOneTraceLeadsFromAPublishToItsWebhook(t *testing.T) {
	path := filepath.Join(t.TempDir(), "events.db")
	open := func() *sqlite.Store {
		store, err := sqlite.Open(t.Context(), path)
		require.NoError(t, err)
		t.Cleanup(func() { assert.NoError(t, store.Close()) })
		return store
	}
	r := newRig(t, open(), otelhub.Config{})
	ctx, request := r.tracer.Start(t.Context(), "POST /invoices")
	id, err := r.Publish(ctx, "order-1", sample.Named("invoice.paid"))
	require.NoError(t, err)
	request.End()
	require.NoError(t, r.Close(ctx)) // from here on only the file knows the trace

	ctx, worker := r.tracer.Start(t.Context(), "a span that was current when the sender started")
	defer worker.End()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	var requests atomic.Int64
	billing := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		_, span := r.tracer.Start(propagation.TraceContext{}.Extract(req.Context(), propagation.HeaderCarrier(req.Header)), "POST /hook")
		defer span.End()
		if requests.Add(1) == 1 {
			w.WriteHeader(http.StatusServiceUnavailable)
		}
	}))
	defer billing.Close()
	sender, stopped := r.node(open()), make(chan error)
	go func() {
		stopped <- webhook.Run(ctx, sender, webhook.Config{
			Allow: []string{"127.0.0.1"}, Retry: consumer.Retry{Delays: []time.Duration{time.Millisecond}},
			Endpoints: []webhook.Endpoint{{Name: "billing", URL: billing.URL, Secret: webhook.NewSecret()}},
		})
	}()
	require.Eventually(t, func() bool { return len(r.exporter.GetSpans()) == 6 }, time.Minute, time.Millisecond)
	stop()
	require.NoError(t, <-stopped)

	assert.Equal(t, `
POST /invoices
  publish invoice.paid
    process invoice.paid
      POST /hook
    process invoice.paid
      POST /hook`, r.tree())
	assert.Equal(t, trace.SpanKindProducer, r.spans("publish invoice.paid")[0].SpanKind)
	attempts := r.spans("process invoice.paid")
	assert.Contains(t, attempts[0].Status.Description, "503")
	assert.Equal(t, codes.Unset, attempts[1].Status.Code)
	assert.Equal(t, map[string]string{
		"messaging.system": "eventhub", "messaging.operation.type": "process", "messaging.operation.name": "process",
		"messaging.destination.name": "invoice.paid", "messaging.destination.subscription.name": webhook.ConsumerName("billing"),
		"messaging.message.id": id.String(), "messaging.message.conversation_id": "order-1", "eventhub.attempt": "2",
	}, attributes(attempts[1]))
}

func TestReactionsStayInTheTrace(t *testing.T) {
	r := newRig(t, eventhub.NewMemoryStore(), otelhub.Config{})
	r.subscribe("shipping", "order.paid", func(ctx context.Context, _ eventhub.Envelope) error {
		ctx, pack := r.tracer.Start(ctx, "pack")
		defer pack.End()
		_, err := r.Publish(ctx, "", sample.Named("order.packed"))
		ctx, audit := r.tracer.Start(ctx, "audit", trace.WithNewRoot())
		defer audit.End()
		_, other := r.Publish(ctx, "", sample.Named("order.audited"))
		return errors.Join(err, other)
	})
	paid := r.commit(t.Context(), "", sample.Named("order.paid"))

	ctx, loop := r.tracer.Start(t.Context(), "loop")
	r.commit(eventhub.WithCause(ctx, paid), "", sample.Named("order.noted"))
	_, span := r.tracer.Start(eventhub.WithCause(ctx, paid), "index")
	span.End()
	loop.End()
	assert.Equal(t, `
commit order.paid
  process order.paid
    pack
      publish order.packed
  commit order.noted
  index
audit
  publish order.audited
loop`, r.tree())
}

func TestFailuresMarkTheirSpans(t *testing.T) {
	r := newRig(t, eventhub.NewMemoryStore(), otelhub.Config{})
	r.subscribe("fragile", "job.*", func(_ context.Context, env eventhub.Envelope) error {
		switch env.Name() {
		case "job.panics":
			panic("boom")
		case "job.exits":
			runtime.Goexit()
		}
		return errors.New("no \xff luck")
	})
	r.commit(t.Context(), "", sample.Named("job.panics"), sample.Named("job.exits"), sample.Named("job.fails"))
	_, err := r.Publish(t.Context(), "bad\nsession", sample.Named("job.refused"))
	require.ErrorIs(t, err, eventhub.ErrInvalid)
	_, err = r.Publish(t.Context(), "", nil)
	require.ErrorIs(t, err, eventhub.ErrInvalid)

	for name, kind := range map[string]string{
		"process job.panics": "panic", "process job.exits": "panic", "process job.fails": "_OTHER", "publish job.refused": "invalid",
	} {
		span := r.spans(name)[0]
		assert.Equal(t, codes.Error, span.Status.Code, name)
		assert.Equal(t, kind, attributes(span)["error.type"], name)
	}
	assert.Equal(t, "no \uFFFD luck", r.spans("process job.fails")[0].Status.Description)
}

func TestABatchIsLinkedToItsEvents(t *testing.T) {
	r := newRig(t, nil, otelhub.Config{})
	_, err := r.SubscribeBatch("index", eventhub.Filter{}, eventhub.Batch{Wait: time.Hour}, func(context.Context, []eventhub.Envelope) error { return nil })
	require.NoError(t, err)
	for _, event := range []eventhub.Event{sample.Named("a"), sample.Delta("x"), sample.Named("b")} {
		_, err = r.Publish(t.Context(), "", event)
		require.NoError(t, err)
	}
	require.NoError(t, r.Flush(t.Context()))
	batch := r.spans("process")[0]
	assert.Equal(t, "3", attributes(batch)["messaging.batch.message_count"])
	require.Len(t, batch.Links, 2)
	assert.Equal(t, r.spans("publish b")[0].SpanContext.SpanID(), batch.Links[1].SpanContext.SpanID())
}

func TestQuietEventsCarryTheTraceWithoutSpans(t *testing.T) {
	r := newRig(t, eventhub.NewMemoryStore(), otelhub.Config{Quiet: []string{"*.heartbeat"}})
	r.subscribe("watch", "*", func(ctx context.Context, _ eventhub.Envelope) error {
		_, span := r.tracer.Start(ctx, "look")
		span.End()
		return nil
	})
	ctx, span := r.tracer.Start(t.Context(), "tick")
	r.commit(ctx, "", sample.Named("node.heartbeat"))
	span.End()
	assert.Equal(t, "\ntick\n  look", r.tree())
}

func TestARecordedEventKeepsItsTrace(t *testing.T) {
	r := newRig(t, eventhub.NewMemoryStore(), otelhub.Config{})
	tape := eventhub.Envelope{ID: eventhub.ID{1}, Time: time.Now(), Trace: eventhub.Trace{Parent: "as it was"}}
	env, err := r.Commit(t.Context(), "s", eventhub.WorkflowStarted{Workflow: "w"}, eventhub.AsRecorded(tape))
	require.NoError(t, err)
	require.NoError(t, r.Close(t.Context()))
	assert.Equal(t, tape.Trace, env.Trace)
	assert.Empty(t, r.exporter.GetSpans())
}

func TestACallersTraceStateNeverRefusesAnEvent(t *testing.T) {
	r := newRig(t, eventhub.NewMemoryStore(), otelhub.Config{})
	long := strings.Repeat("x", 200)
	for state, kept := range map[string]string{"vendor=1": "vendor=1", fmt.Sprintf("a=%s,b=%s,c=%s", long, long, long): ""} {
		ctx := propagation.TraceContext{}.Extract(t.Context(), propagation.MapCarrier{
			"traceparent": "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-00", "tracestate": state,
		})
		env := r.commit(ctx, "", sample.Named("a"))
		assert.Regexp(t, "^00-0af7651916cd43dd8448eb211c80319c-.*-00$", env.Trace.Parent)
		assert.Equal(t, kept, env.Trace.State)
	}
	assert.Empty(t, r.exporter.GetSpans(), "the caller did not sample")
}

func TestWithoutProvidersATraceStillTravels(t *testing.T) {
	hub := eventhub.New(eventhub.Config{Store: eventhub.NewMemoryStore(), Instrument: otelhub.New(otelhub.Config{})})
	defer hub.Close(t.Context())
	given := eventhub.Trace{Parent: "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01"}
	for _, event := range sample.EachType() {
		env, err := hub.Commit(eventhub.WithTrace(t.Context(), given), "s", event)
		require.NoError(t, err)
		assert.Equal(t, given, env.Trace, env.Name())
	}
}
