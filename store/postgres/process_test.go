package postgres_test

import (
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/conversation/outbox"
	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/testkit/pgtest"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/internal/testkit/testenv"
)

// runNode publishes in every way, consumes, does effects and follows the log from a cursor,
// until it is killed. It prints each event that was acknowledged, and each that it has followed.
func runNode(t *testing.T, p place, after eventhub.Cursor) {
	ctx, node, pool := t.Context(), p.open(t), p.pool(t)
	hub := eventhub.New(eventhub.Config{Store: node, Logger: slog.New(slog.DiscardHandler)})
	work(t, hub, pool, func() { fmt.Println("mailed") })
	for session, publish := range map[string]func(string) (eventhub.ID, error){
		"committed": func(session string) (eventhub.ID, error) {
			env, err := hub.Commit(ctx, session, sample.Delta("x"))
			return env.ID, err
		},
		"flushed": func(session string) (eventhub.ID, error) {
			return must(hub.Publish(ctx, session, sample.Delta("x")))(t), hub.Flush(ctx)
		},
		"transactional": func(session string) (id eventhub.ID, err error) {
			err = durably(ctx, pool, func(tx pgx.Tx) (err error) {
				if id, err = hub.PublishTx(ctx, node.PgxTx(tx), session, sample.Delta("x")); err == nil && hasMail(id) {
					_, err = outbox.AddTx(ctx, node.PgxTx(tx), mailFor(id, session))
				}
				return err
			})
			return id, err
		},
	} {
		go func() {
			for backoff.Sleep(ctx, 5*time.Millisecond) == nil {
				if id, err := publish(session); err == nil {
					fmt.Println("acknowledged", id)
				}
			}
		}()
	}
	for env, err := range hub.Follow(ctx, eventhub.Filter{}, after) {
		require.NoError(t, err)
		fmt.Println("followed", env.ID, env.Cursor)
	}
}

// witness is a node, and what it has printed in all its lives.
type witness struct {
	child   *testenv.Child
	reading sync.WaitGroup

	mu                     sync.Mutex
	acknowledged, followed []string
	cursor                 string
	mailed                 int
}

func (w *witness) start(t *testing.T, url string) {
	w.child = testenv.StartChild(t, url, w.cursor)
	w.reading.Go(func() {
		for w.child.Out.Scan() {
			w.mu.Lock()
			switch words := strings.Fields(w.child.Out.Text()); {
			case len(words) == 2 && words[0] == "acknowledged":
				w.acknowledged = append(w.acknowledged, words[1])
			case len(words) == 3 && words[0] == "followed":
				w.followed, w.cursor = append(w.followed, words[1]), words[2]
			case len(words) == 1 && words[0] == "mailed":
				w.mailed++
			default:
				t.Error("a node says:", words)
			}
			w.mu.Unlock()
		}
	})
}

func (w *witness) kill() {
	w.child.Kill()
	w.reading.Wait()
}

func (w *witness) counts() (acknowledged, followed, mailed int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return len(w.acknowledged), len(w.followed), w.mailed
}

func TestNodesPublishFollowAndConsumeWhileTheyAndTheServerAreKilled(t *testing.T) {
	if args := testenv.ChildArgs(); args != nil {
		runNode(t, place{args[0], "public"}, must(eventhub.ParseCursor(args[1]))(t))
		return
	}
	t.Parallel()
	// A crash of this server loses the last commits of whoever keeps its default.
	cluster := pgtest.New(t, "synchronous_commit=off", "wal_writer_delay=10s")
	require.NoError(t, pgtest.Exec(cluster.URL, "SET synchronous_commit = on; "+createMails))
	var nodes [3]witness
	for i := range nodes {
		nodes[i].start(t, cluster.URL)
		defer nodes[i].kill()
	}
	goOn := func() {
		for i := range nodes {
			acknowledged, followed, mailed := nodes[i].counts()
			require.Eventually(t, func() bool {
				a, f, m := nodes[i].counts()
				return a >= acknowledged+10 && f >= followed+30 && m > mailed
			}, time.Minute, 2*time.Millisecond, "node "+strconv.Itoa(i))
		}
	}
	for i := range nodes {
		goOn()
		nodes[i].kill()
		if i > 0 {
			require.NoError(t, cluster.Restart())
		}
		nodes[i].start(t, cluster.URL)
	}
	goOn()
	for i := range nodes {
		nodes[i].kill()
	}

	var stored []string
	times, positions := map[string]int{}, map[string]int64{}
	events := history(t, place{cluster.URL, "public"}.hub(t), eventhub.Cursor{})
	for _, env := range events {
		stored = append(stored, env.ID.String())
		times[env.ID.String()]++
		positions[env.Session]++
		require.Equal(t, positions[env.Session], env.Position)
	}
	require.Len(t, positions, 3)
	for i := range nodes {
		for _, id := range nodes[i].acknowledged {
			require.Equal(t, 1, times[id], "how often an acknowledged event is stored")
		}
		require.LessOrEqual(t, len(nodes[i].followed), len(stored))
		require.Equal(t, stored[:len(nodes[i].followed)], nodes[i].followed)
	}
	expectMails(t, place{cluster.URL, "public"}, events)
}
