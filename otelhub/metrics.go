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
)

const (
	// Subscribers may be named after sessions, which would make series without end.
	// So the names after the first maxSeries are all measured as overflowSeries.
	maxSeries      = 1000
	overflowSeries = "_OTHER"

	// storeSubscriber is the name of the hub's subscriber that writes the log.
	storeSubscriber = "store"
)

// commitBuckets are the bounds of the histogram of commit durations, in seconds.
var commitBuckets = []float64{
	0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10,
}

// metrics measures one hub. Commits and failures are recorded as they happen. What
// the hub counts anyway is read only when the provider collects, so it costs the
// hub nothing in between.
type metrics struct {
	// newMetrics sets these, and they never change.
	common       []attribute.KeyValue     // Config.Attributes.
	commonOnly   metric.MeasurementOption // The option that gives just those.
	recorded     recordedInstruments
	observed     observedInstruments
	registration metric.Registration // That of the callback observe.

	// mu guards the fields below.
	mu    sync.Mutex
	hub   *eventhub.Hub  // Nil once it has closed.
	stats eventhub.Stats // The hub's counts at the last collection, or when it closed.
	// series has an entry for each name under which subscribers have been measured.
	series map[string]*skipCount
}

// recordedInstruments are the instruments that are written as things happen.
type recordedInstruments struct {
	failed         metric.Int64Counter
	commitDuration metric.Float64Histogram
	storeErrors    metric.Int64Counter
}

// skipCount counts the events that the subscribers of one series lost to full
// backlogs. There are two sources, each of which may be too low: a stuck subscriber
// reports nothing, and one that has ended is missing from the hub's statistics.
type skipCount struct {
	reported int64 // The sum of the skips that were reported.
	highest  int64 // The most that either source has shown at a collection.
}

func newMetrics(hub *eventhub.Hub, config Config) *metrics {
	meter := config.MeterProvider.Meter(scopeName, metric.WithSchemaURL(semconv.SchemaURL))
	m := &metrics{
		common:   config.Attributes,
		recorded: newRecordedInstruments(meter),
		observed: newObservedInstruments(meter),
		hub:      hub,
		series:   map[string]*skipCount{},
	}
	m.commonOnly = m.withAttributes()
	m.registration = handleError(meter.RegisterCallback(m.observe, m.observed.all()...))
	return m
}

func newRecordedInstruments(meter metric.Meter) recordedInstruments {
	return recordedInstruments{
		failed: handleError(meter.Int64Counter("eventhub.events.failed",
			metric.WithUnit("{event}"),
			metric.WithDescription("Events that a handler failed on, or that the store refused."),
		)),
		commitDuration: handleError(meter.Float64Histogram("eventhub.commit.duration",
			metric.WithUnit("s"),
			metric.WithDescription("How long a commit waited for the store."),
			metric.WithExplicitBucketBoundaries(commitBuckets...),
		)),
		storeErrors: handleError(meter.Int64Counter("eventhub.store.errors",
			metric.WithUnit("{error}"),
			metric.WithDescription("Writes to the log that failed and are tried again."),
		)),
	}
}

// handleError passes any error of a meter to [otel.Handle], and returns what the
// meter made. A meter promises to return something usable even with an error.
func handleError[T any](made T, err error) T {
	if err != nil {
		otel.Handle(err)
	}
	return made
}

// withAttributes returns the option that gives the common attributes and these.
func (m *metrics) withAttributes(attributes ...attribute.KeyValue) metric.MeasurementOption {
	return metric.WithAttributes(slices.Concat(m.common, attributes)...)
}

// close lets go of the hub, and leaves its counts for one more collection, which is
// often the provider's last.
func (m *metrics) close() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.stats = m.hub.Stats()
	m.hub = nil
}

// seriesFor returns the name under which a subscriber is measured, and makes sure
// that m.series has it. The caller holds the lock.
func (m *metrics) seriesFor(subscriber string) string {
	name := subscriber
	if m.series[name] == nil && len(m.series) >= maxSeries {
		name = overflowSeries
	}
	if m.series[name] == nil {
		m.series[name] = new(skipCount)
	}
	return name
}

// recordCommit records how long a commit waited, and the kind of its error, if any.
func (m *metrics) recordCommit(ctx context.Context, took time.Duration, err error) {
	attributes := m.commonOnly
	if err != nil {
		attributes = m.withAttributes(errorType(err))
	}
	m.recorded.commitDuration.Record(ctx, took.Seconds(), attributes)
}

// recordFailure counts events that a subscriber failed on.
func (m *metrics) recordFailure(ctx context.Context, subscriber string, events int, err error) {
	m.mu.Lock()
	name := m.seriesFor(subscriber)
	m.mu.Unlock()
	m.recorded.failed.Add(ctx, int64(events), m.withAttributes(subscriberKey.String(name), errorType(err)))
}

// recordReport counts the skips and the store's failures among a hub's reports. It
// leaves out the failures of handlers, which were counted as they returned.
func (m *metrics) recordReport(failure *eventhub.SubscriberError) {
	aboutEvent := failure.Envelope.Event != nil
	if !aboutEvent {
		if skipped, ok := errors.AsType[*eventhub.SkippedError](failure.Err); ok {
			m.recordSkip(failure.Subscriber, skipped.Count)
		}
		return
	}
	if failure.Subscriber != storeSubscriber {
		return
	}
	ctx := context.Background()
	// The hub tries the store again after any error but these.
	eventLost := errors.Is(failure.Err, eventhub.ErrNotStored) || errors.Is(failure.Err, eventhub.ErrClosed)
	if eventLost {
		m.recordFailure(ctx, storeSubscriber, 1, failure.Err)
	} else {
		m.recorded.storeErrors.Add(ctx, 1, m.commonOnly)
	}
}

// recordSkip keeps a reported skip for the next collection.
func (m *metrics) recordSkip(subscriber string, count int64) {
	m.mu.Lock()
	defer m.mu.Unlock()
	name := m.seriesFor(subscriber)
	m.series[name].reported += count
}
