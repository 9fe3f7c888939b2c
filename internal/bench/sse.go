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
		{
			name:        "SSE to 100 clients, stored first",
			ours:        hubSSE(false),
			peer:        peerSSE(false),
			peerName:    peer,
			n:           30_000,
			peerN:       3300,
			targetSpeed: 5,
		},
		{
			name:     "SSE to 100 clients, stored first, one event in flight",
			ours:     hubSSE(true),
			peer:     peerSSE(true),
			peerName: peer,
			n:        1000,
		},
		{
			name: "SSE to 5,000 idle streams, one event",
			ours: idleStreams,
			n:    5000,
		},
	}
}

// hubSSE serves the events from the log in SQLite. See [deliver] for lockstep.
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
				ID:       hubtest.ID(uint64(i + 1)),
				Session:  sessionAt(i),
				Time:     time.Now(),
				Event:    eventAt(i),
				Position: positionAt(i),
				Cursor:   eventhub.NewCursor(1, int64(i+1)),
			}
			text, err := env.MarshalJSON()
			if err != nil {
				return result{}, err
			}
			messages[i] = &sse.Message{ID: sse.ID(env.Cursor.String()), Type: sse.Type(env.Name())}
			messages[i].AppendData(string(text))
		}
		server := &sse.Server{Provider: &sse.Joe{Replayer: flushOnSubscribe{}}}
		r, err := deliver(server, n, lockstep, func(i int) error { return server.Publish(messages[i]) })
		return r, errors.Join(err, server.Shutdown(context.Background()))
	}
}

// flushOnSubscribe is a replayer for go-sse that keeps no messages. It makes go-sse send the
// status once a client is subscribed, so that a client that has connected misses nothing.
type flushOnSubscribe struct{}

func (flushOnSubscribe) Put(m *sse.Message, _ []string) (*sse.Message, error) { return m, nil }
func (flushOnSubscribe) Replay(s sse.Subscription) error                      { return s.Client.Flush() }

// deliver times n events from their publication until every client has read them. In
// lockstep, an event is published only when all clients have read the one before.
func deliver(handler http.Handler, n int, lockstep bool, publish func(i int) error) (result, error) {
	server := httptest.NewServer(handler)
	defer server.Close()
	ctx, cancel := context.WithTimeout(context.Background(), sseTimeout)
	defer cancel()

	batch := n
	if lockstep {
		batch = 1
	}
	streams, err := openStreams(ctx, server.URL, sseClients, batch)
	if err != nil {
		return result{}, err
	}
	r, err := timed(n, func() error {
		for i := range n {
			if err := publish(i); err != nil {
				return err
			}
			endsBatch := (i+1)%batch == 0
			if !endsBatch {
				continue
			}
			if err := streams.awaitBatch(); err != nil {
				return err
			}
		}
		return nil
	})
	r.note = fmt.Sprintf("%.2g million deliveries/s", sseClients/r.each.Seconds()/1e6)
	return r, err
}

// sseStreams are open event streams, each with a goroutine that reads it.
type sseStreams struct {
	count int
	// progress gets a nil from a stream for each batch of events that it has read, and then
	// the error that ended it. It has room for one of each, so no goroutine is left blocked.
	progress chan error
}

// openStreams opens count streams that last as long as ctx. They report their progress after
// every batch events.
func openStreams(ctx context.Context, url string, count, batch int) (sseStreams, error) {
	progress := make(chan error, 2*count)
	for range count {
		request, err := http.NewRequestWithContext(ctx, http.MethodGet, url+"/events", nil)
		if err != nil {
			return sseStreams{}, err
		}
		response, err := http.DefaultClient.Do(request) //nolint:bodyclose // the goroutine closes it
		if err != nil {
			return sseStreams{}, err
		}
		go func() {
			defer response.Body.Close()
			progress <- readEvents(response.Body, batch, progress)
		}()
	}
	return sseStreams{count: count, progress: progress}, nil
}

// awaitBatch waits until every stream has read one more batch.
func (s sseStreams) awaitBatch() error {
	for range s.count {
		if err := <-s.progress; err != nil {
			return fmt.Errorf("a client missed events: %w", err)
		}
	}
	return nil
}

// readEvents reads a stream until it fails, and sends a nil to progress after each batch. It
// only counts the events, so that the clients take little of the machine from the server.
func readEvents(body io.Reader, batch int, progress chan<- error) error {
	const longestLine = 16 << 10 // the load's largest event is 10 KB
	lines := bufio.NewReaderSize(body, longestLine)
	count := 0
	for {
		line, err := lines.ReadSlice('\n')
		if err != nil {
			return err
		}
		if !bytes.HasPrefix(line, []byte(`data: {"id":`)) {
			continue
		}
		count++
		if count%batch == 0 {
			progress <- nil
		}
	}
}
