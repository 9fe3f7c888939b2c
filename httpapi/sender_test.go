package httpapi

import (
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

func TestCachedEventsAreAddedWithoutAllocating(t *testing.T) {
	streams := &httpio.Streams{Max: 1, Heartbeat: time.Second, WriteTimeout: time.Second}
	request := httptest.NewRequestWithContext(streams.Context(t.Context()), http.MethodGet, "/events", nil)
	stream, err := httpio.OpenStream(httptest.NewRecorder(), request)
	require.NoError(t, err)
	defer stream.Close()

	events := []eventhub.Envelope{*numbered(1, "Hi"), *numbered(2, "there")}
	for _, form := range []string{namedFrames, unnamedFrames, batchedFrames} {
		s := sender{stream: stream, cache: new(frameCache), form: form}
		assert.Zero(t, testing.AllocsPerRun(10, func() {
			_ = s.addEvents(events, nil)
			s.addRetry(time.Second)
			s.stream.Frame("name", []byte("{}"))
			s.stream.Heartbeat()
		}), form)
	}
}
