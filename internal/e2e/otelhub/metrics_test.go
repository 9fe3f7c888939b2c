package otelhub_test

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.opentelemetry.io/otel/attribute"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/internal/testkit/faulty"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/otelhub"
)

func TestMetricsCountEventsAndOutliveTheirSubscribers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store, release := faulty.New(), make(chan struct{})
		r := newRig(t, store, otelhub.Config{})
		r.subscribe("broken", "*", func(context.Context, eventhub.Envelope) error { return errors.New("no") })
		stuck := r.subscribe("stuck", "*", func(context.Context, eventhub.Envelope) error {
			<-release
			return nil
		}, eventhub.WithBacklogLimit(1))
		store.LoseAnswers.Store(2)
		for range 10 {
			_, err := r.Commit(t.Context(), "s", sample.Delta("x"))
			require.NoError(t, err)
			synctest.Wait()
		}
		time.Sleep(3 * time.Second)

		lasting := map[string]float64{
			"eventhub.events.published": 10, "eventhub.commit.duration": 10, "eventhub.store.errors": 2,
			"eventhub.events.failed error.type=_OTHER,eventhub.subscriber=broken": 10,
			"eventhub.events.skipped eventhub.subscriber=stuck":                   8,
		}
		values := r.collect()
		assert.Subset(t, values, lasting)
		assert.Subset(t, values, map[string]float64{
			"eventhub.subscriber.backlog eventhub.subscriber=stuck": 2, "eventhub.subscriber.backlog eventhub.subscriber=store": 0,
			"eventhub.subscriber.busy.time eventhub.subscriber=stuck": 3,
		})
		assert.Positive(t, values["eventhub.subscriber.backlog.size eventhub.subscriber=stuck"])

		close(release)
		stuck.Close()
		require.NoError(t, r.Close(t.Context()))
		values = r.collect()
		assert.Subset(t, values, lasting)
		assert.NotContains(t, values, "eventhub.subscriber.backlog eventhub.subscriber=stuck")
		synctest.Wait()
		assert.NotContains(t, r.collect(), "eventhub.events.published", "the provider has let go of the hub")
	})
}

func TestMetricsShowAConsumersLag(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := faulty.New()
		r := newRig(t, store, otelhub.Config{Attributes: []attribute.KeyValue{attribute.String("hub", "main")}})
		r.commit(t.Context(), "", sample.Named("bad"))
		ctx, stop := context.WithTimeout(t.Context(), time.Second)
		defer stop()
		require.NoError(t, consumer.Run(ctx, r.Hub, consumer.Config{Name: "audit", Handler: func(context.Context, eventhub.Envelope) error {
			return consumer.Permanent(errors.New("no"))
		}}))
		r.commit(t.Context(), "", sample.Named("a"), sample.Named("b"))
		time.Sleep(time.Minute)
		assert.Subset(t, r.collect(), map[string]float64{
			"eventhub.consumer.lag eventhub.consumer=audit,hub=main":                      2,
			"eventhub.consumer.lag.time eventhub.consumer=audit,hub=main":                 60,
			"eventhub.consumer.dead_letters eventhub.consumer=audit,hub=main":             1,
			"eventhub.events.failed error.type=_OTHER,eventhub.subscriber=audit,hub=main": 1,
		})
		store.Down.Store(true)
		assert.Subset(t, r.collect(), map[string]float64{"eventhub.events.published hub=main": 3})
	})
}

func TestSubscribersNamesAreBounded(t *testing.T) {
	r := newRig(t, nil, otelhub.Config{})
	for i := range 1005 {
		r.subscribe(fmt.Sprint("client-", i), "*", func(context.Context, eventhub.Envelope) error { return errors.New("no") })
	}
	_, err := r.Publish(t.Context(), "", sample.Delta("x"))
	require.NoError(t, errors.Join(err, r.Flush(t.Context())))
	assert.Subset(t, r.collect(), map[string]float64{"eventhub.events.failed error.type=_OTHER,eventhub.subscriber=_OTHER": 5})
}
