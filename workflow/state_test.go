package workflow_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/faulty"
	"github.com/eventhub-go/eventhub/store"
	"github.com/eventhub-go/eventhub/workflow"
	"github.com/eventhub-go/eventhub/workflow/internal/statepatch"
)

type ledger struct {
	Ballast string
	Count   int64
	Recent  []int64
}

const beyondFloats = 9007199254740993

func ledgerOf(steps int64) workflow.Definition[string, ledger] {
	return workflow.Definition[string, ledger]{
		Name:  "ledger",
		Init:  func(ballast string) ledger { return ledger{Ballast: ballast} },
		Until: func(l ledger) bool { return l.Count == steps },
		Handlers: []workflow.Handler[ledger]{
			workflow.On(func(_ eventhub.WorkflowStarted, l ledger) (ledger, []eventhub.Event) {
				return l, []eventhub.Event{tick.New(1)}
			}),
			workflow.OnCustom(tick, func(_ int, l ledger) (ledger, []eventhub.Event) {
				l.Count++
				l.Recent = append(l.Recent, beyondFloats+l.Count)[max(len(l.Recent)-19, 0):]
				return l, []eventhub.Event{tick.New(1)}
			}),
		},
	}
}

// countingStore counts the events that are read.
type countingStore struct {
	*eventhub.MemoryStore
	read int
}

func (c *countingStore) Read(ctx context.Context, query eventhub.Query) (eventhub.Page, error) {
	page, err := c.MemoryStore.Read(ctx, query)
	c.read += len(page.Events)
	return page, err
}

func TestTheTapeHasTheChangesAndTheStateAtEachPosition(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		ballast := strings.Repeat("x", 10_000)
		result := must(define(n, ledgerOf(1000)).Run(t.Context(), ballast))(t)
		memory, _ := n.hub.Store().(*eventhub.MemoryStore)
		counting := &countingStore{MemoryStore: memory}
		reader := newNode(t, counting, workflow.Config{})
		require.Equal(t, "null", must(workflow.StateAt(t.Context(), reader.hub, result.Session, 1))(t).String())

		updates := n.tape(result.Session, "state:updated")
		var back statepatch.Document
		back.Set(eventhub.ValueOf(result.State).String())
		for i := len(updates) - 1; i > 0; i-- {
			update, _ := updates[i].Event.(eventhub.StateUpdated)
			require.Less(t, len(eventhub.ValueOf(update).String()), 500)
			if i%37 == 0 {
				counting.read = 0
				state := must(workflow.StateAt(t.Context(), reader.hub, result.Session, updates[i].Position+1))(t)
				require.Less(t, counting.read, 600, "a snapshot spares reading from the start")
				require.Equal(t, must(back.Text())(t), state.String())
				require.Equal(t, int64(beyondFloats+i), last(decoded[ledger](t, state).Recent))
			}
			require.NoError(t, back.Patch(update.InversePatches.String()))
		}
		require.Equal(t, eventhub.ValueOf(ledger{Ballast: ballast}).String(), must(back.Text())(t))

		_, err := workflow.StateAt(t.Context(), n.hub, result.Session, -1)
		require.ErrorIs(t, err, eventhub.ErrInvalid)
		_, err = workflow.StateAt(t.Context(), n.hub, "nobody", 0)
		require.ErrorIs(t, err, eventhub.ErrNotFound)

		must(n.hub.Prune(t.Context(), eventhub.Retention{MaxEvents: 700}))(t)
		_, err = workflow.StateAt(t.Context(), n.hub, result.Session, 900)
		require.ErrorIs(t, err, eventhub.ErrCursorPruned)
		require.EqualValues(t, 999, decoded[ledger](t, must(workflow.StateAt(t.Context(), n.hub, result.Session, updates[999].Position))(t)).Count)
		_, err = n.Fork(t.Context(), workflow.Origin{Session: result.Session})
		require.ErrorContains(t, err, "retention has removed the start")
	})
}

func TestAPatchThatDoesNotFitIsNamed(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		must(n.hub.Commit(t.Context(), "s", eventhub.StateUpdated{Patches: eventhub.ValueOf([]map[string]string{{"op": "remove", "path": "/a"}})}))(t)
		_, err := workflow.StateAt(t.Context(), n.hub, "s", 0)
		require.ErrorContains(t, err, `the state of "s" cannot be rebuilt up to position 1`)
	})
}

func TestTheCacheIsBoundedAndNeverStale(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := faulty.New()
		n := newNode(t, store, workflow.Config{})
		cache := workflow.NewCache[[]string](n.hub, 3000)
		set := func(session, text string) {
			must(n.hub.Commit(t.Context(), session, eventhub.StateUpdated{State: eventhub.ValueOf([]string{text, strings.Repeat("x", 1000)})}))(t)
		}
		get := func(session string) (text string, cached bool) {
			before := store.Reads.Load()
			state := must(cache.Get(t.Context(), session))(t)
			text, state[0] = state[0], "changed by the caller"
			return text, store.Reads.Load() == before
		}
		for _, session := range []string{"a", "b", "c"} {
			set(session, session)
		}
		var got []string
		for _, session := range strings.Split("abaacab", "") {
			text, cached := get(session)
			got = append(got, fmt.Sprint(text, ":", cached))
		}
		require.Equal(t, strings.Fields("a:false b:false a:true a:true c:false a:true b:false"), got)

		set("a", "newer")
		require.NoError(t, n.hub.DeleteSession(t.Context(), "b"))
		set("b", "reborn")
		for session, want := range map[string]string{"a": "newer", "b": "reborn"} {
			text, _ := get(session)
			require.Equal(t, want, text)
		}
	})
}

func TestWatchYieldsEachStateUntilTheEnd(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		session, other := must(define(n, colours).Start(t.Context(), "none"))(t), n.peer()
		time.AfterFunc(time.Second, func() { assert.NoError(t, n.Answer(t.Context(), session, eventhub.InputReceived{Value: "red"})) })
		cache := workflow.NewCache[string](other.hub, 0)
		for _, want := range [][]string{{"none", "red"}, {"red"}} {
			var states []string
			for state, err := range cache.Watch(t.Context(), session) {
				states = append(states, must(state, err)(t))
			}
			require.Equal(t, want, states)
		}
		for _, err := range workflow.NewCache[int](other.hub, 0).Watch(t.Context(), session) {
			require.ErrorContains(t, err, "cannot unmarshal")
		}
	})
}

func TestAWholeStateAfterWhatRetentionRemovedIsEnough(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		for _, event := range []eventhub.Event{listOf("a"), appended("b"), listOf("c"), appended("d")} {
			must(n.hub.Commit(t.Context(), "s", event))(t)
		}
		must(n.hub.Prune(t.Context(), eventhub.Retention{MaxEvents: 3}))(t)
		require.JSONEq(t, `["c","d"]`, must(workflow.StateAt(t.Context(), n.hub, "s", 0))(t).String())
		_, err := workflow.StateAt(t.Context(), n.hub, "s", 2)
		require.ErrorIs(t, err, eventhub.ErrCursorPruned)
	})
}

func listOf(item string) eventhub.Event {
	return eventhub.StateUpdated{State: eventhub.ValueOf([]string{item})}
}

func appended(item string) eventhub.Event {
	return eventhub.StateUpdated{Patches: eventhub.ValueOf([]map[string]string{{"op": "add", "path": "/-", "value": item}})}
}

// lateChange is a store that calls change once it has said where its head is.
type lateChange struct {
	*eventhub.MemoryStore
	change func()
}

func (s lateChange) Head(ctx context.Context) (eventhub.Cursor, error) {
	defer s.change()
	return s.MemoryStore.Head(ctx)
}

func TestWatchAppliesOnceAChangeThatComesAsItBegins(t *testing.T) {
	inBubble(t, func(t *testing.T, n *node) {
		commit := func(event eventhub.Event) {
			_, err := n.hub.Commit(t.Context(), "s", event)
			assert.NoError(t, err)
		}
		commit(listOf("a"))
		memory, _ := n.hub.Store().(*eventhub.MemoryStore)
		reader := newNode(t, lateChange{memory, sync.OnceFunc(func() { commit(appended("b")) })}, workflow.Config{})
		time.AfterFunc(time.Second, func() { commit(appended("c")); commit(eventhub.WorkflowFailed{Error: "over"}) })
		var states [][]string
		for state, err := range workflow.NewCache[[]string](reader.hub, 0).Watch(t.Context(), "s") {
			states = append(states, must(state, err)(t))
		}
		require.Equal(t, [][]string{{"a", "b"}, {"a", "b", "c"}}, states)
	})
}

// weighingStore adds up the sizes of the snapshots.
type weighingStore struct {
	*eventhub.MemoryStore
	bytes int
}

func (w *weighingStore) SaveSnapshot(ctx context.Context, snapshot store.Snapshot) error {
	w.bytes += len(snapshot.State)
	return w.MemoryStore.SaveSnapshot(ctx, snapshot)
}

func TestSnapshotsOfALargeStateTakeNoMoreRoomThanTheTape(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := &weighingStore{MemoryStore: eventhub.NewMemoryStore()}
		n, tape := newNode(t, store, workflow.Config{}), 0
		result := must(define(n, ledgerOf(800)).Run(t.Context(), strings.Repeat("x", 70_000)))(t)
		for _, env := range n.tape(result.Session, "state:updated", "clock.ticked") {
			tape += len(eventhub.ValueOf(env.Event).String())
		}
		require.Positive(t, store.bytes)
		require.Less(t, store.bytes, tape)
	})
}

func TestAStateThatOutgrowsOneEventStillCompletes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		n := newNodeOn(t, eventhub.Config{Store: eventhub.NewMemoryStore(), MaxEventSize: 400}, workflow.Config{})
		result := must(define(n, ledgerOf(30)).Run(t.Context(), strings.Repeat("x", 100)))(t)
		require.Equal(t, eventhub.WorkflowCompleted{SessionID: result.Session}, last(n.tape(result.Session)).Event)
		require.Equal(t, result.State, decoded[ledger](t, must(workflow.StateAt(t.Context(), n.hub, result.Session, 0))(t)))
		require.Len(t, result.State.Recent, 20)
	})
}

func TestASlowObserverOfAResumedRunGetsEveryWholeState(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store, definition := eventhub.NewMemoryStore(), ledgerOf(600)
		definition.MaxSteps = 10
		stopped, err := define(newNode(t, store, workflow.Config{}), definition).Run(t.Context(), "ballast")
		require.ErrorIs(t, err, workflow.ErrStepLimit)

		n, want := newNodeOn(t, eventhub.Config{Store: store, BacklogLimit: 4 << 10}, workflow.Config{}), stopped.State.Count
		must(define(n, ledgerOf(600)).Resume(t.Context(), stopped.Session, workflow.WithObserver(eventhub.Observer{OnStateChanged: func(e eventhub.StateUpdated) {
			var state ledger
			if time.Sleep(time.Second); e.State.Decode(&state) == nil && state.Ballast == "ballast" && state.Count == want+1 {
				want++
			}
		}})))(t)
		require.EqualValues(t, 600, want)
	})
}
