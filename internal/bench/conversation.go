package main

import (
	"context"
	"errors"
	"fmt"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/coder/websocket"
	"github.com/coder/websocket/wsjson"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/conversation"
	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/store"
)

// chatPoll is the default of conversation.Config.PollInterval.
const chatPoll = 500 * time.Millisecond

func conversationRows() []row {
	const crowd = "Chat: 1,000 sessions, one stuck, "
	flood, steady := chatLoad{sessions: 1000, tokens: 20}, chatLoad{sessions: 1000, tokens: 20, gap: 2 * time.Millisecond}
	return []row{
		{name: "Chat: a reply of 10 tokens", ours: onSQLite(chatLoad{sessions: 1, tokens: 10}.run), n: 300},
		{name: "Chat: a reply of 10,000 tokens", ours: onSQLite(chatLoad{sessions: 1, tokens: 10_000}.run), n: 300},
		{name: crowd + "all asking at once", ours: onSQLite(flood.run), n: 10_000},
		{name: crowd + "effect to client at 500 replies/s", ours: onSQLite(steady.run), n: 2000},
		{name: "Postgres: " + crowd + "all asking at once", ours: onPostgres(withHub(flood.run)), n: 5000},
		{name: "Postgres: " + crowd + "effect to a client of another node at 100 replies/s", n: 1000,
			ours: onPostgres(func(ctx context.Context, s *site, n int) (result, error) {
				near, _, err := s.node(ctx)
				if err != nil {
					return result{}, err
				}
				far, _, err := s.node(ctx)
				if err != nil {
					return result{}, err
				}
				return chatLoad{sessions: 1000, tokens: 20, gap: 10 * time.Millisecond}.across(ctx, near, far, n)
			})},
	}
}

// chatLoad has a WebSocket client for each session, which asks again once it has its reply.
// Where there are several, the processor of one more never returns.
type chatLoad struct {
	sessions, tokens int
	// gap, if set, spaces out the messages, and makes the result the median latency.
	gap time.Duration
}

// meteredStore counts the writes that a reply waits for, and notes when each effect's began.
type meteredStore struct {
	eventhub.Store
	store.Outbox
	writes *atomic.Int64
	began  *sync.Map // by effect ID
}

func (m meteredStore) Unwrap() eventhub.Store { return m.Store }

func (m meteredStore) Append(ctx context.Context, batch []eventhub.Entry) ([]eventhub.Receipt, error) {
	m.writes.Add(1)
	return m.Store.Append(ctx, batch)
}

func (m meteredStore) AddEffects(ctx context.Context, fence store.Lease, update store.OutboxUpdate) error {
	m.writes.Add(1)
	m.began.Store(update.Effects[0].ID, time.Now())
	return m.Outbox.AddEffects(ctx, fence, update)
}

func (m meteredStore) UpdateEffect(ctx context.Context, fence store.Lease, id string, from, to store.EffectProgress) error {
	m.writes.Add(1)
	return m.Outbox.UpdateEffect(ctx, fence, id, from, to)
}

func (l chatLoad) run(ctx context.Context, hub *eventhub.Hub, n int) (result, error) {
	return l.across(ctx, hub, nil, n)
}

// across processes on near's store. The clients connect to far, if that is set.
func (l chatLoad) across(ctx context.Context, near, far *eventhub.Hub, n int) (r result, err error) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	var writes atomic.Int64
	var began sync.Map
	var running sync.WaitGroup
	defer running.Wait()
	defer cancel()
	stuck := make(chan struct{}, 1)
	start := func(on *eventhub.Hub) (*conversation.Service, error) {
		outbox, _ := on.Store().(store.Outbox)
		hub := eventhub.New(eventhub.Config{Store: meteredStore{on.Store(), outbox, &writes, &began}})
		service, err := conversation.New(hub, l.processor(stuck), conversation.Config{Authorize: conversation.AllowAll})
		running.Go(func() {
			if err == nil {
				_ = service.Run(ctx) // the clients notice an early end
			}
			_ = hub.Close(context.Background())
		})
		return service, err
	}
	service, err := start(near)
	if err == nil && l.sessions > 1 {
		key := conversation.Key{User: "stuck", Agent: "bot", Thread: "t"}
		if _, err = service.Submit(ctx, key, conversation.Event{Kind: conversation.UserMessage, RequestID: "r", Text: "Hi"}); err == nil {
			select {
			case <-stuck:
			case <-ctx.Done():
			}
		}
	}
	if err == nil && far != nil {
		service, err = start(far)
	}
	if err != nil {
		return r, err
	}
	server := httptest.NewServer(service)
	defer server.Close()

	latencies, elapsed, err := l.converse(ctx, server.URL, n, &began)
	if err != nil {
		return r, err
	}
	middle := percentile(latencies, 0.5)
	r = result{each: elapsed / time.Duration(n), note: fmt.Sprintf("%.0f replies/s; effect to client, its commit included: median %s, p99 %s",
		float64(n)/elapsed.Seconds(), brief(middle), brief(percentile(latencies, 0.99)))}
	switch {
	case l.sessions == 1:
		r.note = fmt.Sprintf("%.1f commits per reply, besides the consumer's progress", float64(writes.Load())/float64(n))
	case l.gap > 0 && middle < chatPoll/10:
		r.each, r.note = middle, r.note+"; under a tenth of the polling interval"
	case l.gap > 0:
		r.each, r.note = middle, r.note+"; **over** a tenth of the polling interval"
	}
	return r, nil
}

func (l chatLoad) processor(stuck chan<- struct{}) conversation.Processor[int] {
	return func(ctx context.Context, turn *conversation.Turn[int]) (err error) {
		if turn.State++; turn.Key.User == "stuck" {
			select {
			case stuck <- struct{}{}:
			default:
			}
			<-ctx.Done()
		}
		for i := 0; i < l.tokens && err == nil; i++ {
			err = turn.Token(deltas[0])
		}
		return err
	}
}

// converse returns the latency of each of n replies, and the time that all took.
func (l chatLoad) converse(ctx context.Context, url string, n int, began *sync.Map) ([]time.Duration, time.Duration, error) {
	sockets := make([]*websocket.Conn, min(l.sessions, n))
	for i := range sockets {
		socket, _, err := websocket.Dial(ctx, url+"?session=u"+strconv.Itoa(i)+":bot:t", nil) //nolint:bodyclose // the library's job
		if err != nil {
			return nil, 0, err
		}
		defer func() { _ = socket.CloseNow() }()
		socket.SetReadLimit(-1)
		sockets[i] = socket
	}
	latencies, errs, start := make([]time.Duration, n), make([]error, len(sockets)), time.Now()
	var clients sync.WaitGroup
	for i, socket := range sockets {
		clients.Go(func() {
			for k := i; k < n && errs[i] == nil; k += len(sockets) {
				_ = backoff.Sleep(ctx, time.Until(start.Add(time.Duration(k)*l.gap)))
				latencies[k], errs[i] = l.ask(ctx, socket, strconv.Itoa(k), began)
			}
		})
	}
	clients.Wait()
	return latencies, time.Since(start), errors.Join(errs...)
}

func (l chatLoad) ask(ctx context.Context, socket *websocket.Conn, requestID string, began *sync.Map) (time.Duration, error) {
	var frame struct{ Type, ID, RequestID, Content, Message string }
	err := wsjson.Write(ctx, socket, map[string]string{"type": "message", "requestId": requestID, "text": "What is the weather?"})
	for err == nil && frame.Type != "final" && frame.Type != "error" {
		err = wsjson.Read(ctx, socket, &frame)
	}
	stored, _ := began.Load(frame.ID)
	since, _ := stored.(time.Time)
	latency := time.Since(since)
	if err != nil {
		return 0, err
	}
	if frame.RequestID != requestID || frame.Content != strings.Repeat(deltas[0], l.tokens) {
		return 0, fmt.Errorf("request %s got the wrong reply: %.200v", requestID, frame)
	}
	return latency, wsjson.Write(ctx, socket, map[string]string{"type": "ack", "id": frame.ID})
}
