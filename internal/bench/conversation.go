package main

import (
	"context"
	"fmt"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/conversation"
	"github.com/eventhub-go/eventhub/store"
)

// chatPoll is the default of conversation.Config.PollInterval.
const chatPoll = 500 * time.Millisecond

func conversationRows() []row {
	const crowd = "Chat: 1,000 sessions, one stuck, "
	flood := chatLoad{sessions: 1000, tokens: 20}
	steady := chatLoad{sessions: 1000, tokens: 20, gap: 2 * time.Millisecond}
	slow := chatLoad{sessions: 1000, tokens: 20, gap: 10 * time.Millisecond}
	return []row{
		{
			name: "Chat: a reply of 10 tokens",
			ours: onSQLite(chatLoad{sessions: 1, tokens: 10}.run),
			n:    300,
		},
		{
			name: "Chat: a reply of 10,000 tokens",
			ours: onSQLite(chatLoad{sessions: 1, tokens: 10_000}.run),
			n:    300,
		},
		{
			name: crowd + "all asking at once",
			ours: onSQLite(flood.run),
			n:    10_000,
		},
		{
			name: crowd + "effect to client at 500 replies/s",
			ours: onSQLite(steady.run),
			n:    2000,
		},
		{
			name: "Postgres: " + crowd + "all asking at once",
			ours: onPostgres(withHub(flood.run)),
			n:    5000,
		},
		{
			name: "Postgres: " + crowd + "effect to a client of another node at 100 replies/s",
			ours: onPostgres(slow.runOnTwoNodes),
			n:    1000,
		},
	}
}

// chatLoad is a number of chats. Each has a WebSocket client, which asks again once it has
// its reply. Where there are several, one further chat has a processor that never returns,
// to show that it holds up no other.
type chatLoad struct {
	sessions int
	// tokens is the length of each reply.
	tokens int
	// gap, if set, is the time between the messages of all clients together. The result is
	// then the median latency, and not the time per reply.
	gap time.Duration
}

// stuckUser is the user whose processor never returns.
const stuckUser = "stuck"

// run measures n replies on one node.
func (l chatLoad) run(ctx context.Context, hub *eventhub.Hub, n int) (result, error) {
	return l.measure(ctx, hub, nil, n)
}

// runOnTwoNodes measures n replies that are made on one node, for the clients of another.
func (l chatLoad) runOnTwoNodes(ctx context.Context, db *database, n int) (result, error) {
	processing, _, err := db.openNode(ctx)
	if err != nil {
		return result{}, err
	}
	serving, _, err := db.openNode(ctx)
	if err != nil {
		return result{}, err
	}
	return l.measure(ctx, processing, serving, n)
}

// measure starts a service on the store of processing. The clients connect to a second service
// on the store of serving or, if that is nil, to the first.
func (l chatLoad) measure(ctx context.Context, processing, serving *eventhub.Hub, n int) (result, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	services := &chatServices{load: l, stuck: make(chan struct{}, 1)}
	defer services.running.Wait()
	defer cancel()

	service, err := services.start(ctx, processing.Store())
	if err != nil {
		return result{}, err
	}
	if l.sessions > 1 {
		if err := services.startStuckChat(ctx, service); err != nil {
			return result{}, err
		}
	}
	if serving != nil {
		service, err = services.start(ctx, serving.Store())
		if err != nil {
			return result{}, err
		}
	}
	server := httptest.NewServer(service)
	defer server.Close()

	latencies, elapsed, err := l.runClients(ctx, server.URL, n, &services.meter)
	if err != nil {
		return result{}, err
	}
	return l.summarize(latencies, elapsed, services.meter.writes.Load()), nil
}

// summarize returns the figures that matter for this kind of load. There is a latency for each reply.
func (l chatLoad) summarize(latencies []time.Duration, elapsed time.Duration, writes int64) result {
	replies := len(latencies)
	perReply := elapsed / time.Duration(replies)
	if l.sessions == 1 {
		commits := float64(writes) / float64(replies)
		note := fmt.Sprintf("%.1f commits per reply, besides the consumer's progress", commits)
		return result{each: perReply, note: note}
	}

	middle := percentile(latencies, 0.5)
	note := fmt.Sprintf("%.0f replies/s; effect to client, its commit included: median %s, p99 %s",
		float64(replies)/elapsed.Seconds(), formatDuration(middle), formatDuration(percentile(latencies, 0.99)))
	switch {
	case l.gap == 0:
		return result{each: perReply, note: note}
	case middle < chatPoll/10:
		return result{each: middle, note: note + "; under a tenth of the polling interval"}
	default:
		return result{each: middle, note: note + "; **over** a tenth of the polling interval"}
	}
}

// chatServices are the conversation services of one run, one for each node.
type chatServices struct {
	load  chatLoad
	meter writeMeter
	// stuck gets a value when the processor has begun to hang for stuckUser.
	stuck chan struct{}
	// running waits for the services, which end with the context that they were started with.
	running sync.WaitGroup
}

// start runs a service on a hub of its own, whose writes to log are metered.
func (s *chatServices) start(ctx context.Context, log eventhub.Store) (*conversation.Service, error) {
	outbox, _ := log.(store.Outbox)
	hub := eventhub.New(eventhub.Config{Store: meteredStore{Store: log, Outbox: outbox, meter: &s.meter}})
	service, err := conversation.New(hub, s.process, conversation.Config{Authorize: conversation.AllowAll})
	if err != nil {
		_ = hub.Close(context.Background()) // it has had no events
		return nil, err
	}
	s.running.Go(func() {
		_ = service.Run(ctx) // the clients notice an early end
		_ = hub.Close(context.Background())
	})
	return service, nil
}

// startStuckChat sends the message of stuckUser, and waits until its processor hangs.
func (s *chatServices) startStuckChat(ctx context.Context, service *conversation.Service) error {
	key := conversation.Key{User: stuckUser, Agent: "bot", Thread: "t"}
	message := conversation.Event{Kind: conversation.UserMessage, RequestID: "r", Text: "Hi"}
	if _, err := service.Submit(ctx, key, message); err != nil {
		return err
	}
	select {
	case <-s.stuck:
	case <-ctx.Done():
	}
	return nil
}

// process is the processor of every chat. Its state is the number of turns.
func (s *chatServices) process(ctx context.Context, turn *conversation.Turn[int]) error {
	turn.State++
	if turn.Key.User == stuckUser {
		select {
		case s.stuck <- struct{}{}:
		default:
		}
		<-ctx.Done()
	}
	for range s.load.tokens {
		if err := turn.Token(deltas[0]); err != nil {
			return err
		}
	}
	return nil
}

// writeMeter is what the metered stores of one run have seen.
type writeMeter struct {
	// writes counts the writes that a reply waits for.
	writes atomic.Int64
	// began has the time.Time at which the write of each effect began, by the effect's ID.
	began sync.Map
}

// sinceWrite returns the time since the write of an effect began.
func (m *writeMeter) sinceWrite(effectID string) time.Duration {
	stored, _ := m.began.Load(effectID)
	began, _ := stored.(time.Time)
	return time.Since(began)
}

// meteredStore reports the writes to a store to a meter.
type meteredStore struct {
	eventhub.Store
	store.Outbox
	meter *writeMeter
}

// Unwrap lets the service find the store's other interfaces.
func (m meteredStore) Unwrap() eventhub.Store { return m.Store }

func (m meteredStore) Append(ctx context.Context, batch []eventhub.Entry) ([]eventhub.Receipt, error) {
	m.meter.writes.Add(1)
	return m.Store.Append(ctx, batch)
}

func (m meteredStore) AddEffects(ctx context.Context, fence store.Lease, update store.OutboxUpdate) error {
	m.meter.writes.Add(1)
	m.meter.began.Store(update.Effects[0].ID, time.Now())
	return m.Outbox.AddEffects(ctx, fence, update)
}

func (m meteredStore) UpdateEffect(
	ctx context.Context, fence store.Lease, id string, from, to store.EffectProgress,
) error {
	m.meter.writes.Add(1)
	return m.Outbox.UpdateEffect(ctx, fence, id, from, to)
}
