package otelhub

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/metric"
	semconv "go.opentelemetry.io/otel/semconv/v1.41.0"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
)

const (
	// Subscribers may be named after sessions, so the names beyond so many share one.
	maxNames  = 1000
	otherName = "_OTHER"
	storeName = "store"
	// lagPatience keeps a store that is down from holding up the other metrics.
	lagPatience = 2 * time.Second
)

var commitBuckets = []float64{0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10}

// metrics reads what the hub counts anyway only when it is collected.
type metrics struct {
	common       []attribute.KeyValue
	plain        metric.MeasurementOption
	registration metric.Registration

	failed, storeErrors                     metric.Int64Counter
	commit                                  metric.Float64Histogram
	published, skipped                      metric.Int64ObservableCounter
	backlog, backlogBytes, lag, deadLetters metric.Int64ObservableGauge
	stuck, lagTime                          metric.Float64ObservableGauge

	mu    sync.Mutex
	hub   *eventhub.Hub // nil once it has closed
	stats eventhub.Stats
	skips map[string]*skips // by subscriber
}

// skips has two counts of the events that a name lost, each of which may be too
// low: a stuck subscriber reports nothing, and one that has ended has no statistics.
type skips struct{ reported, seen int64 }

func newMetrics(hub *eventhub.Hub, config Config) *metrics {
	meter := config.MeterProvider.Meter(scope, metric.WithSchemaURL(semconv.SchemaURL))
	m := &metrics{hub: hub, common: config.Attributes, skips: map[string]*skips{}}
	m.plain = m.with()
	events, seconds, about := metric.WithUnit("{event}"), metric.WithUnit("s"), metric.WithDescription

	m.published = checked(meter.Int64ObservableCounter("eventhub.events.published", events, about("Events that the hub accepted.")))
	m.failed = checked(meter.Int64Counter("eventhub.events.failed", events, about("Events that a handler failed on, or that the store refused.")))
	m.skipped = checked(meter.Int64ObservableCounter("eventhub.events.skipped", events, about("Events that a subscriber lost to a full backlog.")))
	m.backlog = checked(meter.Int64ObservableGauge("eventhub.subscriber.backlog", events, about("Events that a subscriber has not finished.")))
	m.backlogBytes = checked(meter.Int64ObservableGauge("eventhub.subscriber.backlog.size", metric.WithUnit("By"), about("The size of a subscriber's backlog.")))
	m.stuck = checked(meter.Float64ObservableGauge("eventhub.subscriber.busy.time", seconds, about("How long a subscriber has been on its present event.")))
	m.commit = checked(meter.Float64Histogram("eventhub.commit.duration", seconds, about("How long a commit waited for the store."), metric.WithExplicitBucketBoundaries(commitBuckets...)))
	m.storeErrors = checked(meter.Int64Counter("eventhub.store.errors", metric.WithUnit("{error}"), about("Writes to the log that failed and are tried again.")))
	m.lag = checked(meter.Int64ObservableGauge("eventhub.consumer.lag", events, about("Events in the log after a consumer's cursor.")))
	m.lagTime = checked(meter.Float64ObservableGauge("eventhub.consumer.lag.time", seconds, about("The age of the first event after a consumer's cursor.")))
	m.deadLetters = checked(meter.Int64ObservableGauge("eventhub.consumer.dead_letters", events, about("Events that a consumer gave up on.")))
	m.registration = checked(meter.RegisterCallback(m.observe, m.published, m.skipped, m.backlog, m.backlogBytes, m.stuck, m.lag, m.lagTime, m.deadLetters))
	return m
}

// checked relies on a meter's promise to return something usable with an error.
func checked[T any](made T, err error) T {
	if err != nil {
		otel.Handle(err)
	}
	return made
}

func (m *metrics) with(attributes ...attribute.KeyValue) metric.MeasurementOption {
	return metric.WithAttributes(slices.Concat(m.common, attributes)...)
}

// close lets go of the hub, and leaves its counts for one more collection, which is
// often the provider's last.
func (m *metrics) close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.stats, m.hub = m.hub.Stats(), nil
}

// series returns the name under which a subscriber is measured. It needs the lock.
func (m *metrics) series(name string) string {
	if m.skips[name] == nil && len(m.skips) >= maxNames {
		name = otherName
	}
	if m.skips[name] == nil {
		m.skips[name] = new(skips)
	}
	return name
}

func (m *metrics) committed(ctx context.Context, took time.Duration, err error) {
	labels := m.plain
	if err != nil {
		labels = m.with(errorType(err))
	}
	m.commit.Record(ctx, took.Seconds(), labels)
}

func (m *metrics) fail(ctx context.Context, subscriber string, events int, err error) {
	m.mu.Lock()
	subscriber = m.series(subscriber)
	m.mu.Unlock()
	m.failed.Add(ctx, int64(events), m.with(subscriberKey.String(subscriber), errorType(err)))
}

// report leaves out the failures of handlers, which have been counted as they returned.
func (m *metrics) report(failure *eventhub.SubscriberError) {
	ctx := context.Background()
	switch skipped, ok := errors.AsType[*eventhub.SkippedError](failure.Err); {
	case ok && failure.Envelope.Event == nil:
		m.mu.Lock()
		defer m.mu.Unlock()
		m.skips[m.series(failure.Subscriber)].reported += skipped.Count
	case failure.Subscriber != storeName || failure.Envelope.Event == nil:
	case errors.Is(failure.Err, eventhub.ErrNotStored), errors.Is(failure.Err, eventhub.ErrClosed):
		m.fail(ctx, storeName, 1, failure.Err)
	default:
		m.storeErrors.Add(ctx, 1, m.plain)
	}
}

func (m *metrics) observe(ctx context.Context, o metric.Observer) error {
	hub := m.observeHub(o)
	if hub == nil {
		// The provider holds the lock that this needs until the collection is over.
		go func() { checked(0, m.registration.Unregister()) }()
		return nil
	}
	// Returned, the error would make a periodic reader drop the whole collection.
	checked(0, m.observeConsumers(ctx, hub, o))
	return nil
}

func (m *metrics) observeHub(o metric.Observer) *eventhub.Hub {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.hub != nil {
		m.stats = m.hub.Stats()
	}
	o.ObserveInt64(m.published, m.stats.Published, m.plain)
	sums := map[string]eventhub.SubscriberStats{}
	for _, s := range m.stats.Subscribers {
		name := m.series(s.Name)
		sum := sums[name]
		sum.Skipped, sum.Backlog, sum.BacklogBytes = sum.Skipped+s.Skipped, sum.Backlog+s.Backlog, sum.BacklogBytes+s.BacklogBytes
		sum.StuckFor = max(sum.StuckFor, s.StuckFor)
		sums[name] = sum
	}
	for name, lost := range m.skips {
		sum, running := sums[name]
		labels := m.with(subscriberKey.String(name))
		if lost.seen = max(lost.seen, lost.reported, sum.Skipped); running || lost.seen > 0 {
			o.ObserveInt64(m.skipped, lost.seen, labels)
		}
		if running {
			o.ObserveInt64(m.backlog, sum.Backlog, labels)
			o.ObserveInt64(m.backlogBytes, sum.BacklogBytes, labels)
			o.ObserveFloat64(m.stuck, sum.StuckFor.Seconds(), labels)
		}
	}
	return m.hub
}

func (m *metrics) observeConsumers(ctx context.Context, hub *eventhub.Hub, o metric.Observer) error {
	ctx, cancel := context.WithTimeout(ctx, lagPatience)
	defer cancel()
	statuses, err := consumer.List(ctx, hub)
	if errors.Is(err, eventhub.ErrNoStore) || errors.Is(err, errors.ErrUnsupported) || errors.Is(err, eventhub.ErrClosed) {
		return nil
	}
	for _, status := range statuses {
		var age time.Duration
		if status.Lag > 0 {
			age = max(time.Since(status.Oldest), 0)
		}
		labels := m.with(consumerKey.String(status.Name))
		o.ObserveInt64(m.lag, status.Lag, labels)
		o.ObserveFloat64(m.lagTime, age.Seconds(), labels)
		o.ObserveInt64(m.deadLetters, status.DeadLetters, labels)
	}
	return err
}
