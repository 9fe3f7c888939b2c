package main

import (
	"fmt"
	"strings"

	"github.com/eventhub-go/eventhub"
)

// The load is shaped like recorded agent runs: 97% text deltas of about 12 bytes,
// and tool results of mostly 200 bytes and now and then 10 KB, in 16 sessions.
var (
	sessions = func() (names [16]string) {
		for i := range names {
			names[i] = fmt.Sprintf("run-%04d", i)
		}
		return names
	}()
	deltas      = [...]string{" the weather", " in Paris", " is mild today,", " with a\nlight", " breeze", ` and "clear" skies`, " until dusk."}
	smallResult = eventhub.ValueOf(map[string]string{"text": strings.Repeat("a result ", 21)})
	largeResult = eventhub.ValueOf(map[string]string{"text": strings.Repeat("a result ", 1100)})
)

func sessionAt(i int) string { return sessions[i%len(sessions)] }

// eventAt makes the event anew, as a publisher would.
func eventAt(i int) eventhub.Event {
	switch {
	case i%1650 == 1649:
		return eventhub.ToolResult{Agent: "assistant", ToolID: "call-1", Output: largeResult}
	case i%33 == 32:
		return eventhub.ToolResult{Agent: "assistant", ToolID: "call-1", Output: smallResult}
	}
	return eventhub.TextDelta{Agent: "assistant", Delta: deltas[i%len(deltas)]}
}

// encoded holds a cycle of the load's payloads, for peers that carry bytes. They
// get them ready-made, so encoding costs only eventhub.
var encoded = func() (payloads [1650][]byte) {
	for i := range payloads {
		payloads[i], _ = eventhub.AppendPayload(nil, eventAt(i))
	}
	return payloads
}()

func bytesAt(i int) []byte { return encoded[i%len(encoded)] }

// counter has a cache line to itself.
type counter struct {
	n int
	_ [120]byte
}

func expectAll(counters []counter, want int) error {
	for i := range counters {
		if counters[i].n != want {
			return fmt.Errorf("subscriber %d handled %d of %d events", i, counters[i].n, want)
		}
	}
	return nil
}
