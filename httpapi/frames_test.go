package httpapi

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/hubtest"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
)

func numbered(n int, text string) *eventhub.Envelope {
	return &eventhub.Envelope{ID: hubtest.ID(uint64(n)), Time: time.UnixMilli(1).UTC(), Event: sample.Delta(text), Cursor: eventhub.NewCursor(1, int64(n))}
}

func TestAnEventIsEncodedOnceForAllStreams(t *testing.T) {
	cache, stored, live := new(frameCache), numbered(1, "Hi"), numbered(1, "Hi")
	live.Cursor = eventhub.Cursor{}
	for _, env := range []*eventhub.Envelope{stored, live} {
		assert.Same(t, cache.get(env), cache.get(new(*env)))
		assert.Zero(t, testing.AllocsPerRun(10, func() { cache.get(env) }))
	}
}

func TestTheFrameCacheIsBounded(t *testing.T) {
	cache, large := new(frameCache), strings.Repeat("x", 1<<20)
	for n := 1; n < 2*cachedFrames; n++ {
		env := numbered(n, "Hi")
		if n%500 == 0 {
			env = numbered(n, large)
		}
		require.Equal(t, "id: "+env.Cursor.String()+"\n", string(cache.get(env).idLine()))
	}
	held := 0
	for i := range cache.slots {
		if f := cache.slots[i].Load(); f != nil {
			held += cap(f.text)
		}
	}
	assert.Equal(t, held, cache.bytes)
	assert.LessOrEqual(t, held, cachedBytes)
	assert.Greater(t, held, cachedBytes/2)
}

func TestAnEventThatIsDeletedAndStoredAgainGetsItsNewCursor(t *testing.T) {
	cache, env := new(frameCache), numbered(1, "Hi")
	cache.get(env)
	env.Cursor = eventhub.NewCursor(1, 1+cachedFrames) // the same slot
	assert.Equal(t, "id: "+env.Cursor.String()+"\n", string(cache.get(env).idLine()))
}
