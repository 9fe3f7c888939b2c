package conversation_test

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/conversation"
	"github.com/eventhub-go/eventhub/conversation/outbox"
	"github.com/eventhub-go/eventhub/internal/testkit/pgtest"
	"github.com/eventhub-go/eventhub/internal/testkit/testenv"
	"github.com/eventhub-go/eventhub/store/postgres"
	"github.com/eventhub-go/eventhub/store/sqlite"
)

// onEachDatabase gives test the arguments of open.
func onEachDatabase(t *testing.T, test func(t *testing.T, place []string)) {
	t.Run("sqlite", func(t *testing.T) { test(t, []string{filepath.Join(t.TempDir(), "chat.db")}) })
	t.Run("postgres", func(t *testing.T) {
		url := pgtest.URL(t)
		test(t, []string{url, pgtest.Schema(t, url)})
	})
}

func open(t *testing.T, place []string) eventhub.Store {
	var store interface {
		eventhub.Store
		Close() error
	}
	var err error
	if len(place) == 1 {
		store, err = sqlite.Open(t.Context(), place[0])
	} else {
		store, err = postgres.Open(t.Context(), place[0], postgres.WithSchema(place[1]))
	}
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	return store
}

func TestTwoNodesServeOneSession(t *testing.T) {
	onEachDatabase(t, func(t *testing.T, place []string) {
		config := conversation.Config{PollInterval: 10 * time.Millisecond, AckTimeout: time.Hour}
		if len(place) > 1 {
			config.PollInterval = 0 // Postgres has hints
		}
		var nodes [2]*node
		var clients [2]*client
		for i := range nodes {
			nodes[i] = startOn(t, listen(t), open(t, place), echo, config)
			clients[i] = nodes[i].connect(key)
		}
		var want []string
		for i := range 10 {
			text := "message " + strconv.Itoa(i)
			want = append(want, text)
			clients[i%2].say(text, text)
			f := clients[i/2%2].ack(clients[i/2%2].await("final"))
			require.Equal(t, text, f.Content)
			require.Equal(t, f, clients[1-i/2%2].await("final"))

			// SQLite then gives the next effect a number that it has given before.
			if i == 5 {
				require.Eventually(t, func() bool { return nodes[0].effects(key)[i].Status == outbox.Completed }, time.Minute, time.Millisecond)
				_, err := outbox.Prune(t.Context(), nodes[0].hub, time.Now().Add(time.Hour))
				require.NoError(t, err)
				clients[0].say("pruned", "pruned")
				f = clients[0].await("final")
				require.Equal(t, f, clients[1].ack(clients[1].await("final")))
				want = append(want, "pruned")
			}
		}
		require.Equal(t, want, nodes[1].state(key))
	})
}

func TestAReplyOutlivesTheNodeThatIsKilled(t *testing.T) {
	config := conversation.Config{LeaseTTL: 200 * time.Millisecond, PollInterval: 10 * time.Millisecond, AckTimeout: time.Hour}
	if place := testenv.ChildArgs(); place != nil {
		fmt.Println(startOn(t, listen(t), open(t, place), gated(nil), config).url)
		select {}
	}
	onEachDatabase(t, func(t *testing.T, place []string) {
		child := testenv.StartChild(t, place...)
		require.True(t, child.Out.Scan())
		c := (&node{t: t, url: child.Out.Text()}).connect(key)
		c.say("r1", "never acknowledged")
		first := c.await("final")
		c.say("r2", "cut…off")
		c.await("token")
		c.say("r3", "queued")
		c.await("accepted")
		child.Kill()
		c.end()

		n := startOn(t, listen(t), open(t, place), echo, config)
		c = n.connect(key)
		require.Equal(t, first, c.ack(c.await("final")))
		require.Equal(t, "cut…off", c.ack(c.await("final")).Content)
		require.Equal(t, "queued", c.ack(c.await("final")).Content)
		require.Equal(t, []string{"never acknowledged", "cut…off", "queued"}, n.state(key))
		require.Len(t, n.effects(key), 3)
	})
}

func TestConversationsLinkNoWorkflowAndNoDriver(t *testing.T) {
	deps, err := exec.CommandContext(t.Context(), "go", "list", "-deps", ".").Output()
	require.NoError(t, err)
	require.Contains(t, string(deps), "coder/websocket")
	require.NotRegexp(t, "workflow|provider|sqlite|pgx", string(deps))
}
