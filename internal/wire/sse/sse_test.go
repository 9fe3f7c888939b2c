package sse_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/eventhub-go/eventhub/internal/wire/sse"
)

func TestAFrameIsAppendedWithoutAllocating(t *testing.T) {
	text := make([]byte, 0, 128)
	data := []byte("{}")
	assert.Zero(t, testing.AllocsPerRun(10, func() {
		text = sse.AppendRetry(text[:0], 1500*time.Millisecond)
		text = sse.AppendID(text, "42")
		text = sse.AppendFrame(text, "task.created", data)
		text = append(text, sse.Heartbeat...)
	}))
	assert.Equal(t, "retry: 1500\nid: 42\nevent: task.created\ndata: {}\n\n: heartbeat\n\n", string(text))
}

func TestARetryIsAtLeastAMillisecond(t *testing.T) {
	assert.Equal(t, "retry: 1\n", string(sse.AppendRetry(nil, time.Microsecond)))
}

func TestALineIsSplitAtItsFirstColon(t *testing.T) {
	for line, want := range map[string][2]string{
		"event: a:b": {"event", "a:b"},
		"id:1":       {"id", "1"},
		"data:  x":   {"data", " x"},
		"data":       {"data", ""},
		": note":     {"", "note"},
	} {
		field, value := sse.SplitLine([]byte(line))
		assert.Equal(t, want, [2]string{string(field), string(value)}, line)
	}
}
