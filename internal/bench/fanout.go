package main

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"strconv"
	"sync"
	"time"

	"github.com/ThreeDotsLabs/watermill"
	"github.com/ThreeDotsLabs/watermill/message"
	"github.com/ThreeDotsLabs/watermill/pubsub/gochannel"
	"tailscale.com/util/eventbus"

	"github.com/eventhub-go/eventhub"
)

func fanoutRows() []row {
	const channels = "a buffered channel each"
	return []row{
		{name: "Fan-out to 3", ours: hubFanout(3, 0), peer: channelFanout(3), peerName: channels, n: 2_000_000, targetSpeed: 1},
		{name: "Fan-out to 10", ours: hubFanout(10, 0), peer: channelFanout(10), peerName: channels, n: 1_000_000, targetSpeed: 2.5},
		{name: "Fan-out to 100", ours: hubFanout(100, 0), peer: channelFanout(100), peerName: channels, n: 300_000, targetSpeed: 6},
		{name: "Fan-out to 3", ours: hubFanout(3, 0), peer: tailscaleFanout(3), peerName: "tailscale eventbus", n: 2_000_000, peerN: 100_000, targetSpeed: 20},
		{name: "Fan-out to 3", ours: hubFanout(3, 0), peer: watermillFanout(3), peerName: "Watermill GoChannel, ordered", n: 2_000_000, peerN: 100_000, targetSpeed: 20},
		{name: "One event to an idle subscriber", ours: hubLatency, peer: channelLatency, peerName: "a channel", n: 100_000, targetSpeed: 1.0 / 3},
		{
			name: "Publish with 10,000 subscribers on other sessions", ours: hubFanout(1, 10_000), peer: hubFanout(1, 0),
			peerName: "the same with none", n: 5_000_000, targetSpeed: 1 / 1.3,
		},
	}
}

// hubFanout counts until every subscriber has handled every event.
func hubFanout(subscribers, idle int) side {
	return func(_ string, n int) (r result, err error) {
		ctx, hub := context.Background(), eventhub.New(eventhub.Config{})
		defer func() { err = errors.Join(err, hub.Close(ctx)) }()
		counters := make([]counter, subscribers+idle)
		for i := range counters {
			var filter eventhub.Filter
			if i >= subscribers {
				filter.Session = "idle-" + strconv.Itoa(i)
			}
			if _, err = hub.Subscribe("count", filter, func(_ context.Context, env eventhub.Envelope) error {
				if env.Event != nil {
					counters[i].n++
				}
				return nil
			}, eventhub.WithPolicy(eventhub.WaitForRoom)); err != nil {
				return r, err
			}
		}
		var before, after runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&before)
		r, err = timed(n, func() error { return publishAll(ctx, hub, n) })
		runtime.ReadMemStats(&after)
		r.note = fmt.Sprintf("%.2f allocations per publish", float64(after.Mallocs-before.Mallocs)/float64(n))
		return r, errors.Join(err, expectAll(counters[:subscribers], n), expectAll(counters[subscribers:], 0))
	}
}

func publishAll(ctx context.Context, hub *eventhub.Hub, n int) error {
	for i := range n {
		if _, err := hub.Publish(ctx, sessionAt(i), eventAt(i)); err != nil {
			return err
		}
	}
	return hub.Flush(ctx)
}

// plainEvent is what the in-process peers carry: no ID, no time, nothing checked.
type plainEvent struct {
	Session string
	Event   eventhub.Event
}

func channelFanout(subscribers int) side {
	return func(_ string, n int) (result, error) {
		counters, channels := make([]counter, subscribers), make([]chan plainEvent, subscribers)
		var done sync.WaitGroup
		for i := range channels {
			channels[i] = make(chan plainEvent, 1024)
			done.Go(func() {
				for e := range channels[i] {
					if e.Event != nil {
						counters[i].n++
					}
				}
			})
		}
		return timed(n, func() error {
			for i := range n {
				e := plainEvent{sessionAt(i), eventAt(i)}
				for _, c := range channels {
					c <- e
				}
			}
			for _, c := range channels {
				close(c)
			}
			done.Wait()
			return expectAll(counters, n)
		})
	}
}

func tailscaleFanout(subscribers int) side {
	return func(_ string, n int) (result, error) {
		bus := eventbus.New()
		defer bus.Close()
		var done sync.WaitGroup
		for range subscribers {
			events := eventbus.Subscribe[plainEvent](bus.Client("count")).Events()
			done.Go(func() {
				for range n {
					<-events
				}
			})
		}
		publisher := eventbus.Publish[plainEvent](bus.Client("publish"))
		return timed(n, func() error {
			for i := range n {
				publisher.Publish(plainEvent{sessionAt(i), eventAt(i)})
			}
			done.Wait()
			return nil
		})
	}
}

// watermillFanout waits for acknowledgements, without which GoChannel keeps no order.
func watermillFanout(subscribers int) side {
	return func(_ string, n int) (result, error) {
		bus := gochannel.NewGoChannel(gochannel.Config{OutputChannelBuffer: 1024, BlockPublishUntilSubscriberAck: true}, watermill.NopLogger{})
		defer bus.Close()
		var done sync.WaitGroup
		for range subscribers {
			messages, err := bus.Subscribe(context.Background(), "events")
			if err != nil {
				return result{}, err
			}
			done.Go(func() {
				for range n {
					if m, ok := <-messages; ok {
						m.Ack()
					}
				}
			})
		}
		return timed(n, func() error {
			for i := range n {
				if err := bus.Publish("events", message.NewMessage("", bytesAt(i))); err != nil {
					return err
				}
			}
			done.Wait()
			return nil
		})
	}
}

// latency is the median time from send to the receiver's reading of the clock.
// The sender waits for each answer, so the receiver is idle for the next.
func latency(n int, send func(i int) error, received <-chan time.Time) (result, error) {
	samples := make([]time.Duration, n)
	for i := range samples {
		start := time.Now()
		if err := send(i); err != nil {
			return result{}, err
		}
		samples[i] = (<-received).Sub(start)
	}
	return result{each: percentile(samples, 0.5), note: "99th percentile " + brief(percentile(samples, 0.99))}, nil
}

func hubLatency(_ string, n int) (r result, err error) {
	ctx, hub, received := context.Background(), eventhub.New(eventhub.Config{}), make(chan time.Time, 1)
	defer func() { err = errors.Join(err, hub.Close(ctx)) }()
	if _, err = hub.Subscribe("clock", eventhub.Filter{}, func(context.Context, eventhub.Envelope) error {
		received <- time.Now()
		return nil
	}); err != nil {
		return r, err
	}
	return latency(n, func(i int) error {
		_, err := hub.Publish(ctx, sessionAt(i), eventAt(i))
		return err
	}, received)
}

func channelLatency(_ string, n int) (result, error) {
	events, received := make(chan plainEvent, 1024), make(chan time.Time, 1)
	defer close(events)
	go func() {
		for range events {
			received <- time.Now()
		}
	}()
	return latency(n, func(i int) error {
		events <- plainEvent{sessionAt(i), eventAt(i)}
		return nil
	}, received)
}
