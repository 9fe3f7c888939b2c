package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/coder/websocket"
	"github.com/coder/websocket/wsjson"

	"github.com/eventhub-go/eventhub/internal/base/backoff"
)

// runClients connects a client for each session, and shares n messages among them. It returns
// the latency of each reply, and the time that all of them took.
func (l chatLoad) runClients(
	ctx context.Context, url string, n int, meter *writeMeter,
) ([]time.Duration, time.Duration, error) {
	sockets := make([]*websocket.Conn, min(l.sessions, n))
	for i := range sockets {
		sessionURL := url + "?session=u" + strconv.Itoa(i) + ":bot:t"
		socket, _, err := websocket.Dial(ctx, sessionURL, nil) //nolint:bodyclose // the library closes it
		if err != nil {
			return nil, 0, err
		}
		defer func() { _ = socket.CloseNow() }()
		socket.SetReadLimit(-1) // a long reply is over the default limit
		sockets[i] = socket
	}

	// Each element of the two slices is written by one client only.
	latencies := make([]time.Duration, n)
	errs := make([]error, len(sockets))
	start := time.Now()
	var clients sync.WaitGroup
	for client, socket := range sockets {
		clients.Go(func() {
			for message := client; message < n; message += len(sockets) {
				due := start.Add(time.Duration(message) * l.gap)
				_ = backoff.Sleep(ctx, time.Until(due)) // if ctx has ended, ask fails
				latency, err := l.ask(ctx, socket, strconv.Itoa(message), meter)
				if err != nil {
					errs[client] = err
					return
				}
				latencies[message] = latency
			}
		})
	}
	clients.Wait()
	return latencies, time.Since(start), errors.Join(errs...)
}

// ask sends a message, and reads and acknowledges its reply. It returns the time from the
// start of the reply's write to its arrival.
func (l chatLoad) ask(
	ctx context.Context, socket *websocket.Conn, requestID string, meter *writeMeter,
) (time.Duration, error) {
	message := map[string]string{"type": "message", "requestId": requestID, "text": "What is the weather?"}
	if err := wsjson.Write(ctx, socket, message); err != nil {
		return 0, err
	}
	var frame struct{ Type, ID, RequestID, Content, Message string }
	for frame.Type != "final" && frame.Type != "error" {
		if err := wsjson.Read(ctx, socket, &frame); err != nil {
			return 0, err
		}
	}
	latency := meter.sinceWrite(frame.ID)

	if frame.RequestID != requestID || frame.Content != strings.Repeat(deltas[0], l.tokens) {
		return 0, fmt.Errorf("request %s got the wrong reply: %.200v", requestID, frame)
	}
	return latency, wsjson.Write(ctx, socket, map[string]string{"type": "ack", "id": frame.ID})
}
