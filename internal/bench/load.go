package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/eventhub-go/eventhub"
)

// The load is shaped like recorded agent runs. 97% of its events are text deltas of about
// 12 bytes. The rest are tool results, most of 200 bytes and now and then one of 10 KB.
const (
	sessionCount     = 16
	smallResultEvery = 33
	largeResultEvery = 1650
)

var (
	sessions = sessionNames()
	deltas   = [...]string{
		" the weather", " in Paris", " is mild today,", " with a\nlight", " breeze", ` and "clear" skies`, " until dusk.",
	}
	smallResult = eventhub.ValueOf(map[string]string{"text": strings.Repeat("a result ", 21)})
	largeResult = eventhub.ValueOf(map[string]string{"text": strings.Repeat("a result ", 1100)})
	// payloads has a cycle of the load as JSON, for peers that carry bytes. They get
	// them ready-made, so only eventhub pays for encoding.
	payloads = encodePayloads()
)

func sessionNames() [sessionCount]string {
	var names [sessionCount]string
	for i := range names {
		names[i] = fmt.Sprintf("run-%04d", i)
	}
	return names
}

func encodePayloads() [largeResultEvery][]byte {
	var encoded [largeResultEvery][]byte
	for i := range encoded {
		encoded[i], _ = eventhub.AppendPayload(nil, eventAt(i)) // the load's events are all valid
	}
	return encoded
}

// sessionAt returns the session of event i. The sessions take turns.
func sessionAt(i int) string { return sessions[i%len(sessions)] }

// positionAt returns the position of event i in its session.
func positionAt(i int) int64 { return int64(i/len(sessions) + 1) }

// eventAt returns event i of the load. It makes the event anew, as a publisher would.
func eventAt(i int) eventhub.Event {
	switch {
	case i%largeResultEvery == largeResultEvery-1:
		return eventhub.ToolResult{Agent: "assistant", ToolID: "call-1", Output: largeResult}
	case i%smallResultEvery == smallResultEvery-1:
		return eventhub.ToolResult{Agent: "assistant", ToolID: "call-1", Output: smallResult}
	}
	return eventhub.TextDelta{Agent: "assistant", Delta: deltas[i%len(deltas)]}
}

// bytesAt returns the payload that a peer carries for event i.
func bytesAt(i int) []byte { return payloads[i%len(payloads)] }

// publishAll publishes the first n events, and waits until they are handled and stored.
func publishAll(ctx context.Context, hub *eventhub.Hub, n int) error {
	for i := range n {
		if _, err := hub.Publish(ctx, sessionAt(i), eventAt(i)); err != nil {
			return err
		}
	}
	return hub.Flush(ctx)
}
