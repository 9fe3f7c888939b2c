package outbox_test

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"log/slog"
	"os/exec"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/conversation/outbox"
	"github.com/eventhub-go/eventhub/internal/testkit/leaks"
	"github.com/eventhub-go/eventhub/store"
)

func TestMain(m *testing.M) { leaks.Main(m) }

func newHub(t *testing.T, store eventhub.Store) *eventhub.Hub {
	hub := eventhub.New(eventhub.Config{Store: store, Logger: slog.New(slog.DiscardHandler)})
	t.Cleanup(func() { require.NoError(t, hub.Close(context.Background())) })
	return hub
}

func inBubble(t *testing.T, test func(*testing.T, *eventhub.Hub)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(t, newHub(t, eventhub.NewMemoryStore())) })
}

// mail returns the draft whose checkpoint is named session/n.
func mail(session string, n int) outbox.Draft {
	return outbox.Draft{Session: session, CheckpointID: session + "/" + strconv.Itoa(n), Type: "mail", Payload: eventhub.ValueOf(n)}
}

func add(t *testing.T, hub *eventhub.Hub, drafts ...outbox.Draft) []string {
	t.Helper()
	ids, err := outbox.Add(t.Context(), hub, drafts...)
	require.NoError(t, err)
	return ids
}

func list(t *testing.T, hub *eventhub.Hub, query outbox.Query) (found []outbox.Effect) {
	t.Helper()
	for e, err := range outbox.List(t.Context(), hub, query) {
		require.NoError(t, err)
		found = append(found, e)
	}
	return found
}

func get(t *testing.T, hub *eventhub.Hub, id string) outbox.Effect {
	t.Helper()
	e, err := outbox.Get(t.Context(), hub, id)
	require.NoError(t, err)
	return e
}

// run starts a runner for mails.
func run(t *testing.T, hub *eventhub.Hub, config outbox.Config, handler outbox.Handler) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	config.Handlers = map[string]outbox.Handler{"mail": handler}
	var running sync.WaitGroup
	running.Go(func() { assert.NoError(t, outbox.Run(ctx, hub, config)) })
	stop = func() {
		cancel()
		running.Wait()
	}
	t.Cleanup(stop)
	return stop
}

// journal notes the checkpoint of each effect that a handler gets.
type journal struct {
	mu    sync.Mutex
	calls []string
}

func (j *journal) note(_ context.Context, e outbox.Effect) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.calls = append(j.calls, e.CheckpointID)
	return nil
}

func (j *journal) all() []string {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.Clone(j.calls)
}

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func TestTheDedupeKeyIsCanonicalAndItsPartsStayApart(t *testing.T) {
	hub := newHub(t, eventhub.NewMemoryStore())
	draft := func(checkpoint, kind, payload string) outbox.Draft {
		return outbox.Draft{Session: "s", CheckpointID: checkpoint, Type: kind, Payload: eventhub.ValueOf(json.RawMessage(payload))}
	}
	ids := add(t, hub, draft("c", "t", `{"b":"\u0078","a":9007199254740993}`), draft("c", "t", `{"a": 9007199254740993, "b": "x"}`),
		draft("c", "t", `{"a":9007199254740992,"b":"x"}`), draft("ab", "c", "1"), draft("a", "bc", "1"), draft("a", "b1", "2"), draft("a", "b", "12"))
	require.Equal(t, ids[0], ids[1])
	stored := list(t, hub, outbox.Query{})
	require.Len(t, stored, 6)
	const zeros = "\x00\x00\x00\x00\x00\x00\x00"
	sum := sha256.Sum256([]byte(zeros + "\x01c" + zeros + "\x01t" + zeros + "\x1e" + `{"a":9007199254740993,"b":"x"}`))
	require.Equal(t, hex.EncodeToString(sum[:]), stored[0].DedupeKey)
	require.Contains(t, stored[0].Payload.String(), `{"b":"\u0078",`, "the payload stays as it was given")
}

func TestBadInputIsRefusedAndStoresNothing(t *testing.T) {
	ctx, hub := t.Context(), newHub(t, eventhub.NewMemoryStore())
	for want, spoil := range map[string]func(*outbox.Draft){
		"Session is empty":      func(d *outbox.Draft) { d.Session = "" },
		"CheckpointID is empty": func(d *outbox.Draft) { d.CheckpointID = "" },
		"control character":     func(d *outbox.Draft) { d.Type = "a\n" },
		"unsupported type":      func(d *outbox.Draft) { d.Payload = eventhub.ValueOf(func() {}) },
		"limit of 8388608":      func(d *outbox.Draft) { d.Payload = eventhub.ValueOf(strings.Repeat("x", 8<<20)) },
	} {
		bad := mail("s", 2)
		spoil(&bad)
		_, err := outbox.Add(ctx, hub, mail("s", 1), bad)
		require.ErrorIs(t, err, eventhub.ErrInvalid)
		require.ErrorContains(t, err, want)
	}
	require.Empty(t, list(t, hub, outbox.Query{}))

	handler := new(journal).note
	for _, handlers := range []map[string]outbox.Handler{nil, {"mail": nil}, {"": handler}, {"send_message": handler}} {
		require.ErrorIs(t, outbox.Run(ctx, hub, outbox.Config{Handlers: handlers}), eventhub.ErrInvalid)
	}
	var last error
	for _, err := range outbox.List(ctx, hub, outbox.Query{Status: "done"}) {
		last = err
	}
	require.ErrorContains(t, last, `"done" is none of`)
	_, err := outbox.Get(ctx, hub, "nothing")
	require.ErrorIs(t, err, eventhub.ErrNotFound)
	_, err = outbox.Add(ctx, newHub(t, nil), mail("s", 1))
	require.ErrorIs(t, err, eventhub.ErrNoStore)
}

func TestANewEffectWaitsForNoPoll(t *testing.T) {
	inBubble(t, func(t *testing.T, hub *eventhub.Hub) {
		var j journal
		run(t, hub, outbox.Config{}, j.note)
		synctest.Wait()
		id := add(t, hub, mail("s", 1))[0]
		synctest.Wait()
		now := time.Now().UTC()
		e := get(t, hub, id)
		require.Equal(t, outbox.Effect{
			ID: id, Session: "s", CheckpointID: "s/1", Type: "mail", Payload: eventhub.ValueOf(1), DedupeKey: e.DedupeKey,
			Status: outbox.Completed, Attempts: 1, Created: now, Updated: now, LastAttempt: now,
		}, e)
		add(t, hub, mail("s", 1))
		pass(time.Hour)
		require.Equal(t, []string{"s/1"}, j.all())
	})
}

type deaf struct{ *eventhub.MemoryStore }

func (deaf) Changed(store.Topic) <-chan struct{} { return nil }

func TestPollingFindsWhatNoHintAnnounced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var j journal
		hub := newHub(t, deaf{eventhub.NewMemoryStore()})
		run(t, hub, outbox.Config{}, j.note)
		synctest.Wait()
		add(t, hub, mail("s", 1))
		pass(499 * time.Millisecond)
		require.Empty(t, j.all())
		pass(time.Millisecond)
		require.Len(t, j.all(), 1)
	})
}

func TestARetryKeepsTheOrderAndAFailedEffectStaysFailed(t *testing.T) {
	inBubble(t, func(t *testing.T, hub *eventhub.Hub) {
		var j journal
		var cured atomic.Bool
		run(t, hub, outbox.Config{Retry: consumer.Retry{Delays: []time.Duration{time.Minute}, Attempts: 4}}, func(ctx context.Context, e outbox.Effect) error {
			_ = j.note(ctx, e)
			switch {
			case e.CheckpointID == "s/2":
				return consumer.Permanent(errors.New("no such address"))
			case e.CheckpointID != "s/1" || cured.Load():
				return nil
			case e.Attempts == 1:
				return consumer.RetryAfter(time.Millisecond, errors.New("busy"))
			case e.Attempts == 2:
				panic("boom")
			case e.Attempts == 3:
				runtime.Goexit()
			}
			<-ctx.Done()
			return ctx.Err()
		})
		ids := add(t, hub, mail("s", 1), mail("s", 2), mail("s", 3))
		pass(time.Millisecond)
		waiting := get(t, hub, ids[0])
		require.Equal(t, []any{outbox.Pending, 2, "panic: boom"}, []any{waiting.Status, waiting.Attempts, waiting.Error})
		require.WithinDuration(t, time.Now().Add(time.Minute), waiting.Due, 13*time.Second)

		pass(time.Hour)
		require.Equal(t, []string{"s/1", "s/1", "s/1", "s/1", "s/2", "s/3"}, j.all())
		failed := list(t, hub, outbox.Query{Session: "s", Status: outbox.Failed})
		require.Len(t, failed, 2)
		require.Equal(t, []string{"context deadline exceeded", "no such address"}, []string{failed[0].Error, failed[1].Error})

		cured.Store(true)
		require.ErrorContains(t, outbox.Retry(t.Context(), hub, ids[2]), "is completed")
		require.NoError(t, outbox.Retry(t.Context(), hub, ids[0]))
		synctest.Wait()
		require.Equal(t, outbox.Completed, get(t, hub, ids[0]).Status)
		require.Len(t, j.all(), 7)
	})
}

func TestASessionThatHangsWithAThousandQueuedHoldsUpNoOther(t *testing.T) {
	inBubble(t, func(t *testing.T, hub *eventhub.Hub) {
		var j journal
		var stuck, others []string
		release := make(chan struct{})
		for i := range 1000 {
			add(t, hub, mail("stuck", i))
			stuck = append(stuck, mail("stuck", i).CheckpointID)
		}
		for i := range 300 {
			add(t, hub, mail(strconv.Itoa(i), 0))
			others = append(others, strconv.Itoa(i)+"/0")
		}
		run(t, hub, outbox.Config{Concurrency: 2}, func(ctx context.Context, e outbox.Effect) error {
			if e.Session == "stuck" {
				<-release
			}
			return j.note(ctx, e)
		})
		synctest.Wait()
		require.Equal(t, others, j.all())
		close(release)
		synctest.Wait()
		require.Equal(t, stuck, j.all()[300:])

		pass(time.Second)
		add(t, hub, outbox.Draft{Session: "s", CheckpointID: "c", Type: "unhandled"})
		removed, err := outbox.Prune(t.Context(), hub, time.Now().Add(time.Hour))
		require.NoError(t, err)
		require.EqualValues(t, 1300, removed)
		require.Len(t, list(t, hub, outbox.Query{}), 1)
	})
}

func TestALongQueueSharesItsWorker(t *testing.T) {
	inBubble(t, func(t *testing.T, hub *eventhub.Hub) {
		var j journal
		for i := range 50 {
			add(t, hub, mail("long", i))
		}
		run(t, hub, outbox.Config{Concurrency: 1}, func(ctx context.Context, e outbox.Effect) error {
			time.Sleep(time.Second)
			return j.note(ctx, e)
		})
		pass(1500 * time.Millisecond)
		add(t, hub, mail("short", 0))
		pass(3 * time.Second)
		require.Contains(t, j.all(), "short/0")
		pass(time.Minute)
		require.Len(t, j.all(), 51)
	})
}

func TestAShutdownUsesUpNoAttempt(t *testing.T) {
	inBubble(t, func(t *testing.T, hub *eventhub.Hub) {
		id := add(t, hub, mail("s", 1))[0]
		stop := run(t, hub, outbox.Config{}, func(ctx context.Context, _ outbox.Effect) error {
			<-ctx.Done()
			return ctx.Err()
		})
		synctest.Wait()
		require.Equal(t, outbox.Executing, get(t, hub, id).Status)
		stop()
		e := get(t, hub, id)
		require.Equal(t, []any{outbox.Pending, 0}, []any{e.Status, e.Attempts})
	})
}

func TestRunEndsWithItsHub(t *testing.T) {
	inBubble(t, func(t *testing.T, hub *eventhub.Hub) {
		time.AfterFunc(time.Minute, func() { assert.NoError(t, hub.Close(t.Context())) })
		require.ErrorIs(t, outbox.Run(t.Context(), hub, outbox.Config{Handlers: map[string]outbox.Handler{"mail": new(journal).note}}), eventhub.ErrClosed)
	})
}

func TestTheOutboxLinksNoWebSocket(t *testing.T) {
	deps, err := exec.CommandContext(t.Context(), "go", "list", "-deps", ".").Output()
	require.NoError(t, err)
	require.Contains(t, string(deps), "eventhub/consumer")
	require.NotContains(t, string(deps), "websocket")
}

func TestARetriedEffectGoesFirstAndHurriesNoOther(t *testing.T) {
	inBubble(t, func(t *testing.T, hub *eventhub.Hub) {
		var j journal
		ids := add(t, hub, mail("s", 1), mail("s", 2), mail("s", 3), mail("s", 4))
		run(t, hub, outbox.Config{}, func(ctx context.Context, e outbox.Effect) error {
			switch _ = j.note(ctx, e); e.ID {
			case ids[1]:
				return outbox.Retry(t.Context(), hub, ids[0])
			case ids[3]:
				return consumer.RetryAfter(time.Hour, errors.New("later"))
			}
			return consumer.Permanent(errors.New("no"))
		})
		pass(time.Minute)
		require.Equal(t, []string{"s/1", "s/2", "s/1", "s/3", "s/4"}, j.all())
		require.NoError(t, outbox.Retry(t.Context(), hub, ids[2]))
		pass(time.Minute)
		require.Equal(t, []string{"s/3"}, j.all()[5:])
	})
}
