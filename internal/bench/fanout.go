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
		{
			name:        "Fan-out to 3",
			ours:        hubFanout(3, 0),
			peer:        channelFanout(3),
			peerName:    channels,
			n:           2_000_000,
			targetSpeed: 1,
		},
		{
			name:        "Fan-out to 10",
			ours:        hubFanout(10, 0),
			peer:        channelFanout(10),
			peerName:    channels,
			n:           1_000_000,
			targetSpeed: 2.5,
		},
		{
			name:        "Fan-out to 100",
			ours:        hubFanout(100, 0),
			peer:        channelFanout(100),
			peerName:    channels,
			n:           300_000,
			targetSpeed: 6,
		},
		{
			name:        "Fan-out to 3",
			ours:        hubFanout(3, 0),
			peer:        tailscaleFanout(3),
			peerName:    "tailscale eventbus",
			n:           2_000_000,
			peerN:       100_000,
			targetSpeed: 20,
		},
		{
			name:        "Fan-out to 3",
			ours:        hubFanout(3, 0),
			peer:        watermillFanout(3),
			peerName:    "Watermill GoChannel, ordered",
			n:           2_000_000,
			peerN:       100_000,
			targetSpeed: 20,
		},
		{
			name:        "One event to an idle subscriber",
			ours:        hubLatency,
			peer:        channelLatency,
			peerName:    "a channel",
			n:           100_000,
			targetSpeed: 1.0 / 3,
		},
		{
			name:        "Publish with 10,000 subscribers on other sessions",
			ours:        hubFanout(1, 10_000),
			peer:        hubFanout(1, 0),
			peerName:    "the same with none",
			n:           5_000_000,
			targetSpeed: 1 / 1.3,
		},
	}
}

// onHub gives work a new hub with that configuration, and closes the hub afterwards.
func onHub(config eventhub.Config, work hubWork, n int) (result, error) {
	ctx := context.Background()
	hub := eventhub.New(config)
	r, err := work(ctx, hub, n)
	return r, errors.Join(err, hub.Close(ctx))
}

// hubFanout times the events until every subscriber has handled them all. The idle
// subscribers come on top of those, and each waits for a session that gets no events.
func hubFanout(subscribers, idle int) side {
	work := func(ctx context.Context, hub *eventhub.Hub, n int) (result, error) {
		counters := make([]counter, subscribers+idle)
		for i := range counters {
			var filter eventhub.Filter
			if i >= subscribers {
				filter.Session = "idle-" + strconv.Itoa(i)
			}
			count := func(_ context.Context, env eventhub.Envelope) error {
				if env.Event != nil {
					counters[i].n++
				}
				return nil
			}
			_, err := hub.Subscribe("count", filter, count, eventhub.WithPolicy(eventhub.WaitForRoom))
			if err != nil {
				return result{}, err
			}
		}

		var before, after runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&before)
		r, err := timed(n, func() error { return publishAll(ctx, hub, n) })
		runtime.ReadMemStats(&after)
		r.note = fmt.Sprintf("%.2f allocations per publish", float64(after.Mallocs-before.Mallocs)/float64(n))
		return r, errors.Join(err, expectAll(counters[:subscribers], n), expectAll(counters[subscribers:], 0))
	}
	return func(_ string, n int) (result, error) {
		return onHub(eventhub.Config{}, work, n)
	}
}

// peerBuffer is the capacity of each channel that a peer delivers to.
const peerBuffer = 1024

// plainEvent is what the in-process peers carry: no ID, no time, nothing checked.
type plainEvent struct {
	Session string
	Event   eventhub.Event
}

// channelFanout is the least that fan-out can be in Go: a channel and a goroutine for each subscriber.
func channelFanout(subscribers int) side {
	return func(_ string, n int) (result, error) {
		counters := make([]counter, subscribers)
		channels := make([]chan plainEvent, subscribers)
		var done sync.WaitGroup
		for i := range channels {
			channels[i] = make(chan plainEvent, peerBuffer)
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
				e := plainEvent{Session: sessionAt(i), Event: eventAt(i)}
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
				publisher.Publish(plainEvent{Session: sessionAt(i), Event: eventAt(i)})
			}
			done.Wait()
			return nil
		})
	}
}

// watermillFanout waits for acknowledgements, without which GoChannel keeps no order.
func watermillFanout(subscribers int) side {
	return func(_ string, n int) (result, error) {
		config := gochannel.Config{OutputChannelBuffer: peerBuffer, BlockPublishUntilSubscriberAck: true}
		bus := gochannel.NewGoChannel(config, watermill.NopLogger{})
		defer bus.Close()
		var done sync.WaitGroup
		for range subscribers {
			messages, err := bus.Subscribe(context.Background(), "events")
			if err != nil {
				return result{}, err
			}
			done.Go(func() {
				for range n {
					m, ok := <-messages
					if ok {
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

// latency measures the median time from a send to the receiver's reading of the clock.
// The sender waits for each answer, so the receiver is idle for the next.
func latency(n int, send func(i int) error, received <-chan time.Time) (result, error) {
	samples := make([]time.Duration, n)
	for i := range samples {
		start := time.Now()
		if err := send(i); err != nil {
			return result{}, err
		}
		arrival := <-received
		samples[i] = arrival.Sub(start)
	}
	return result{
		each: percentile(samples, 0.5),
		note: "99th percentile " + formatDuration(percentile(samples, 0.99)),
	}, nil
}

func hubLatency(_ string, n int) (result, error) {
	work := func(ctx context.Context, hub *eventhub.Hub, n int) (result, error) {
		received := make(chan time.Time, 1)
		readClock := func(context.Context, eventhub.Envelope) error {
			received <- time.Now()
			return nil
		}
		if _, err := hub.Subscribe("clock", eventhub.Filter{}, readClock); err != nil {
			return result{}, err
		}
		send := func(i int) error {
			_, err := hub.Publish(ctx, sessionAt(i), eventAt(i))
			return err
		}
		return latency(n, send, received)
	}
	return onHub(eventhub.Config{}, work, n)
}

func channelLatency(_ string, n int) (result, error) {
	events := make(chan plainEvent, peerBuffer)
	defer close(events)
	received := make(chan time.Time, 1)
	go func() {
		for range events {
			received <- time.Now()
		}
	}()
	send := func(i int) error {
		events <- plainEvent{Session: sessionAt(i), Event: eventAt(i)}
		return nil
	}
	return latency(n, send, received)
}
