package consumer_test

import (
	"context"
	"path/filepath"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/internal/testkit/pgtest"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/store/postgres"
)

func TestNodesHandOverWithoutLossOrRepeats(t *testing.T) {
	t.Run("SQLite", func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "events.db")
		handOver(t, openSQLite(t, path), openSQLite(t, path))
	})
	t.Run("Postgres", func(t *testing.T) {
		url := pgtest.URL(t)
		schema := postgres.WithSchema(pgtest.Schema(t, url))
		open := func() *eventhub.Hub {
			store, err := postgres.Open(t.Context(), url, schema)
			require.NoError(t, err)
			t.Cleanup(func() { require.NoError(t, store.Close()) })
			return newHub(t, store)
		}
		handOver(t, open(), open())
	})
}

// handOver has the nodes publish, and take turns at one consumer whose handler often fails.
func handOver(t *testing.T, nodes ...*eventhub.Hub) {
	const rounds, each, sessions = 4, 150, 5
	var mu sync.Mutex
	last, handled := map[string]int64{}, make(chan struct{}, 2*rounds*each)
	config := consumer.Config{
		Name: name, Concurrency: 3, PollInterval: 10 * time.Millisecond, Retry: consumer.Retry{Delays: []time.Duration{time.Millisecond}},
		Handler: func(ctx context.Context, env eventhub.Envelope) error {
			if env.Position%7 == 0 && consumer.AttemptOf(ctx) == 1 {
				return errNo
			}
			mu.Lock()
			defer mu.Unlock()
			last[env.Session]++
			assert.Equal(t, last[env.Session], env.Position)
			handled <- struct{}{}
			return nil
		},
	}
	await := func(n int) {
		for range n {
			<-handled
		}
	}
	stop := func() error { return nil }
	for round := range rounds {
		node := nodes[round%len(nodes)]
		next := run(t, node, config)
		require.NoError(t, stop())
		stop = next
		for i := range each {
			_, err := node.Publish(t.Context(), strconv.Itoa(i%sessions), sample.Delta("x"))
			require.NoError(t, err)
		}
		require.NoError(t, node.Flush(t.Context()))
		await(each / 2)
	}
	await(rounds * each / 2)
	require.NoError(t, stop())
	require.Empty(t, handled)
	status, err := consumer.Get(t.Context(), nodes[0], name)
	require.NoError(t, err)
	require.Zero(t, status.DeadLetters)
}
