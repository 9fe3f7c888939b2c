package consumer_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/internal/testkit/testenv"
	"github.com/eventhub-go/eventhub/store/sqlite"
)

const inFlight = 3

func openSQLite(t *testing.T, path string) *eventhub.Hub {
	store, err := sqlite.Open(t.Context(), path)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	return newHub(t, store)
}

func crashConfig(handled func(line string)) consumer.Config {
	return consumer.Config{
		Name: name, MaxUnsaved: inFlight, LeaseTTL: 100 * time.Millisecond, PollInterval: 10 * time.Millisecond,
		Handler: func(_ context.Context, env eventhub.Envelope) error {
			handled(lineOf("handled", env))
			return nil
		},
	}
}

func lineOf(what string, env eventhub.Envelope) string {
	return fmt.Sprint(what, " ", env.Position, " ", env.ID)
}

func commitAndConsume(t *testing.T, path string) {
	hub := openSQLite(t, path)
	run(t, hub, crashConfig(func(line string) { fmt.Println(line) }))
	for {
		env, err := hub.Commit(t.Context(), "s", sample.Delta("x"))
		require.NoError(t, err)
		fmt.Println(lineOf("committed", env))
		time.Sleep(time.Millisecond) // leaves the consumer a share of the disk
	}
}

func TestNoEventIsLostWhenTheProcessIsKilled(t *testing.T) {
	if args := testenv.ChildArgs(); args != nil {
		commitAndConsume(t, args[0])
	}
	path, random := filepath.Join(t.TempDir(), "events.db"), rand.New(rand.NewPCG(4, 20))
	ids := map[int]string{}
	acknowledged, highest, last := 0, 0, 0
	note := func(line string) (handled bool) {
		field := strings.Fields(line)
		require.Len(t, field, 3, line)
		position, err := strconv.Atoi(field[1])
		require.NoError(t, err)
		if id, seen := ids[position]; seen {
			require.Equal(t, id, field[2])
		}
		if ids[position] = field[2]; field[0] == "committed" {
			acknowledged = position
			return false
		}
		if last == 0 { // the first of a process
			require.LessOrEqual(t, position, highest+1, "an event was skipped")
			require.Greater(t, position, highest-inFlight, "more was repeated than was in flight")
		} else {
			require.Equal(t, last+1, position)
		}
		last, highest = position, max(highest, position)
		return true
	}

	for range 20 {
		child := testenv.StartChild(t, path)
		for left := 1 + random.IntN(60); left > 0; {
			require.True(t, child.Out.Scan(), "the child ended by itself")
			if note(child.Out.Text()) {
				left--
			}
		}
		child.Kill()
		rest, _ := child.Rest()
		for _, line := range rest {
			note(line)
		}
		last = 0
	}

	lines := make(chan string, 1<<16)
	run(t, openSQLite(t, path), crashConfig(func(line string) { lines <- line }))
	for highest < acknowledged {
		note(<-lines)
	}
	require.Greater(t, acknowledged, 20)
}
