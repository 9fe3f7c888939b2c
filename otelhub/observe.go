package otelhub

import (
	"context"
	"errors"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/metric"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
)

// consumerListTimeout keeps a store that is down from holding up the other metrics.
const consumerListTimeout = 2 * time.Second

// observedInstruments are the instruments that are read when the provider collects.
type observedInstruments struct {
	published metric.Int64ObservableCounter

	// These have a series for each subscriber name.
	skipped      metric.Int64ObservableCounter
	backlog      metric.Int64ObservableGauge
	backlogBytes metric.Int64ObservableGauge
	busyTime     metric.Float64ObservableGauge

	// These have a series for each consumer.
	lag         metric.Int64ObservableGauge
	lagTime     metric.Float64ObservableGauge
	deadLetters metric.Int64ObservableGauge
}

func newObservedInstruments(meter metric.Meter) observedInstruments {
	return observedInstruments{
		published: handleError(meter.Int64ObservableCounter("eventhub.events.published",
			metric.WithUnit("{event}"),
			metric.WithDescription("Events that the hub accepted."),
		)),
		skipped: handleError(meter.Int64ObservableCounter("eventhub.events.skipped",
			metric.WithUnit("{event}"),
			metric.WithDescription("Events that a subscriber lost to a full backlog."),
		)),
		backlog: handleError(meter.Int64ObservableGauge("eventhub.subscriber.backlog",
			metric.WithUnit("{event}"),
			metric.WithDescription("Events that a subscriber has not finished."),
		)),
		backlogBytes: handleError(meter.Int64ObservableGauge("eventhub.subscriber.backlog.size",
			metric.WithUnit("By"),
			metric.WithDescription("The size of a subscriber's backlog."),
		)),
		busyTime: handleError(meter.Float64ObservableGauge("eventhub.subscriber.busy.time",
			metric.WithUnit("s"),
			metric.WithDescription("How long a subscriber has been on its present event."),
		)),
		lag: handleError(meter.Int64ObservableGauge("eventhub.consumer.lag",
			metric.WithUnit("{event}"),
			metric.WithDescription("Events in the log after a consumer's cursor."),
		)),
		lagTime: handleError(meter.Float64ObservableGauge("eventhub.consumer.lag.time",
			metric.WithUnit("s"),
			metric.WithDescription("The age of the first event after a consumer's cursor."),
		)),
		deadLetters: handleError(meter.Int64ObservableGauge("eventhub.consumer.dead_letters",
			metric.WithUnit("{event}"),
			metric.WithDescription("Events that a consumer gave up on."),
		)),
	}
}

// all lists the instruments, for registering their callback.
func (i *observedInstruments) all() []metric.Observable {
	return []metric.Observable{
		i.published,
		i.skipped, i.backlog, i.backlogBytes, i.busyTime,
		i.lag, i.lagTime, i.deadLetters,
	}
}

// observe is the callback of a collection. It never returns an error, since that
// would make a periodic reader drop the whole collection.
func (m *metrics) observe(ctx context.Context, o metric.Observer) error {
	hub := m.observeHub(o)
	if hub == nil {
		// The hub has closed, and its final counts are out. Unregistering needs a lock
		// that the provider holds until this collection is over.
		go m.unregister()
		return nil
	}
	if err := m.observeConsumers(ctx, hub, o); err != nil {
		otel.Handle(err)
	}
	return nil
}

func (m *metrics) unregister() {
	if err := m.registration.Unregister(); err != nil {
		otel.Handle(err)
	}
}

// observeHub observes the counts of the hub and its subscribers. It returns the hub,
// or nil if that has closed.
func (m *metrics) observeHub(o metric.Observer) *eventhub.Hub {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.hub != nil {
		m.stats = m.hub.Stats()
	}
	o.ObserveInt64(m.observed.published, m.stats.Published, m.commonOnly)

	sums := m.sumBySeries()
	for name, skips := range m.series {
		sum, running := sums[name]
		attributes := m.withAttributes(subscriberKey.String(name))
		skips.highest = max(skips.highest, skips.reported, sum.Skipped)
		// A count of lost events outlasts the subscribers. Their gauges do not.
		if running || skips.highest > 0 {
			o.ObserveInt64(m.observed.skipped, skips.highest, attributes)
		}
		if running {
			o.ObserveInt64(m.observed.backlog, sum.Backlog, attributes)
			o.ObserveInt64(m.observed.backlogBytes, sum.BacklogBytes, attributes)
			o.ObserveFloat64(m.observed.busyTime, sum.StuckFor.Seconds(), attributes)
		}
	}
	return m.hub
}

// sumBySeries adds up the subscribers in m.stats that are measured under the same
// name. Of their busy times it keeps the longest. The caller holds the lock.
func (m *metrics) sumBySeries() map[string]eventhub.SubscriberStats {
	sums := map[string]eventhub.SubscriberStats{}
	for _, s := range m.stats.Subscribers {
		name := m.seriesFor(s.Name)
		sum := sums[name]
		sum.Skipped += s.Skipped
		sum.Backlog += s.Backlog
		sum.BacklogBytes += s.BacklogBytes
		sum.StuckFor = max(sum.StuckFor, s.StuckFor)
		sums[name] = sum
	}
	return sums
}

// observeConsumers reads the progress of the durable consumers from the store.
func (m *metrics) observeConsumers(ctx context.Context, hub *eventhub.Hub, o metric.Observer) error {
	ctx, cancel := context.WithTimeout(ctx, consumerListTimeout)
	defer cancel()
	statuses, err := consumer.List(ctx, hub)
	noConsumers := errors.Is(err, eventhub.ErrNoStore) || errors.Is(err, errors.ErrUnsupported)
	if noConsumers || errors.Is(err, eventhub.ErrClosed) {
		return nil
	}
	// Any statuses that came with an error are still worth observing.
	for _, status := range statuses {
		var age time.Duration
		if status.Lag > 0 {
			age = max(time.Since(status.Oldest), 0)
		}
		attributes := m.withAttributes(consumerKey.String(status.Name))
		o.ObserveInt64(m.observed.lag, status.Lag, attributes)
		o.ObserveFloat64(m.observed.lagTime, age.Seconds(), attributes)
		o.ObserveInt64(m.observed.deadLetters, status.DeadLetters, attributes)
	}
	return err
}
