package main

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/tmaxmax/go-sse"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/hubtest"
)

const (
	sseClients = 100
	// sseTimeout ends a run that has gone wrong.
	sseTimeout = time.Minute
)

func sseRows() []row {
	const peer = "go-sse, no store"
	return []row{
		{name: "SSE to 100 clients, stored first", ours: hubSSE(false), peer: peerSSE(false), peerName: peer, n: 30_000, peerN: 3300, targetSpeed: 5},
		{name: "SSE to 100 clients, stored first, one event in flight", ours: hubSSE(true), peer: peerSSE(true), peerName: peer, n: 1000},
		{name: "SSE to 5,000 idle streams, one event", ours: idleStreams, n: 5000},
	}
}

func hubSSE(lockstep bool) side {
	return onSQLite(func(ctx context.Context, hub *eventhub.Hub, n int) (result, error) {
		api, err := httpapi.New(hub, httpapi.Config{Authorize: httpapi.AllowAll})
		if err != nil {
			return result{}, err
		}
		return deliver(api, n, lockstep, func(i int) error {
			_, err := hub.Publish(ctx, sessionAt(i), eventAt(i))
			return err
		})
	})
}

// peerSSE sends the same frames as eventhub, but gets them ready-made.
func peerSSE(lockstep bool) side {
	return func(_ string, n int) (result, error) {
		messages := make([]*sse.Message, n)
		for i := range messages {
			env := eventhub.Envelope{
				ID: hubtest.ID(uint64(i + 1)), Session: sessionAt(i), Time: time.Now(), Event: eventAt(i),
				Position: int64(i/len(sessions) + 1), Cursor: eventhub.NewCursor(1, int64(i+1)),
			}
			text, err := env.MarshalJSON()
			if err != nil {
				return result{}, err
			}
			messages[i] = &sse.Message{ID: sse.ID(env.Cursor.String()), Type: sse.Type(env.Name())}
			messages[i].AppendData(string(text))
		}
		server := &sse.Server{Provider: &sse.Joe{Replayer: greeter{}}}
		r, err := deliver(server, n, lockstep, func(i int) error { return server.Publish(messages[i]) })
		return r, errors.Join(err, server.Shutdown(context.Background()))
	}
}

// greeter keeps nothing. It makes go-sse send the status once a client is subscribed.
type greeter struct{}

func (greeter) Put(m *sse.Message, _ []string) (*sse.Message, error) { return m, nil }
func (greeter) Replay(s sse.Subscription) error                      { return s.Client.Flush() }

// deliver times n events from their publication until every client has read them.
// In lockstep an event is published only when all have the one before.
func deliver(handler http.Handler, n int, lockstep bool, publish func(i int) error) (result, error) {
	server := httptest.NewServer(handler)
	defer server.Close()
	ctx, cancel := context.WithTimeout(context.Background(), sseTimeout)
	defer cancel()

	step := n
	if lockstep {
		step = 1
	}
	arrived, err := connect(ctx, server.URL, sseClients, step)
	if err != nil {
		return result{}, err
	}
	r, err := timed(n, func() error {
		for i := range n {
			err := publish(i)
			if err == nil && (i+1)%step == 0 {
				err = arrived()
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
	r.note = fmt.Sprintf("%.2g million deliveries/s", sseClients/r.each.Seconds()/1e6)
	return r, err
}

// connect opens streams that last as long as ctx. Each call of arrived waits until
// they have read step more events each.
func connect(ctx context.Context, url string, clients, step int) (arrived func() error, err error) {
	steps := make(chan error, 2*clients)
	for range clients {
		request, err := http.NewRequestWithContext(ctx, http.MethodGet, url+"/events", nil)
		if err != nil {
			return nil, err
		}
		response, err := http.DefaultClient.Do(request) //nolint:bodyclose // its reader does
		if err != nil {
			return nil, err
		}
		go func() {
			defer response.Body.Close()
			steps <- readEvents(response.Body, step, steps)
		}()
	}
	return func() error {
		for range clients {
			if err := <-steps; err != nil {
				return fmt.Errorf("a client missed events: %w", err)
			}
		}
		return nil
	}, nil
}

func readEvents(body io.Reader, step int, steps chan<- error) error {
	lines := bufio.NewReaderSize(body, 16<<10)
	for count := 0; ; {
		line, err := lines.ReadSlice('\n')
		if err != nil {
			return err
		}
		if bytes.HasPrefix(line, []byte(`data: {"id":`)) {
			if count++; count%step == 0 {
				steps <- nil
			}
		}
	}
}
