package flow_test

import (
	"context"
	"fmt"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/conversation"
	"github.com/eventhub-go/eventhub/conversation/flow"
	"github.com/eventhub-go/eventhub/conversation/outbox"
	"github.com/eventhub-go/eventhub/internal/testkit/leaks"
	"github.com/eventhub-go/eventhub/internal/testkit/testenv"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/store/sqlite"
	"github.com/eventhub-go/eventhub/workflow"
)

func TestMain(m *testing.M) { leaks.Main(m) }

var key = conversation.Key{User: "u", Agent: "a", Thread: "t"}

const ttl = 200 * time.Millisecond

// rig is a workflow of a planner and a writer, whose state is all that was said.
type rig struct {
	t       *testing.T
	hub     *eventhub.Hub
	runtime *workflow.Runtime
	process conversation.Processor[[]string]
	plans   atomic.Int64
}

func newRig(t *testing.T, store eventhub.Store, writer provider.Provider) *rig {
	r := &rig{t: t, hub: eventhub.New(eventhub.Config{Store: store, Logger: slog.New(slog.DiscardHandler)})}
	var err error
	r.runtime, err = workflow.NewRuntime(r.hub, workflow.Config{Mode: provider.Live, LeaseTTL: ttl})
	require.NoError(t, err)
	t.Cleanup(func() {
		require.NoError(t, r.runtime.Close(context.Background()))
		require.NoError(t, r.hub.Close(context.Background()))
	})
	last := func(said []string) string { return said[len(said)-1] }
	planner := provider.ScriptFunc(func(provider.Request) provider.Reply {
		r.plans.Add(1)
		return provider.Reply{Text: "private notes", Delay: time.Millisecond}
	})
	w, err := workflow.New(r.runtime, workflow.Definition[[]string, []string]{Name: "chat", Phases: []workflow.Phase[[]string]{
		{Name: "plan", Next: "write", Do: workflow.Agent[[]string, string]{Name: "planner", Provider: planner, Prompt: last}},
		{Name: "write", Terminal: true, Do: workflow.Agent[[]string, string]{
			Name: "writer", Provider: writer, Prompt: last, Attempts: 2,
			Update: func(said []string, text string) []string { return append(said, text) },
		}},
	}})
	require.NoError(t, err)
	_, err = flow.Processor(w, flow.Config[[]string, []string]{})
	require.ErrorIs(t, err, eventhub.ErrInvalid)
	r.process, err = flow.Processor(w, flow.Config[[]string, []string]{
		Input: func(turn *conversation.Turn[[]string]) []string { return append(turn.State, turn.Event.Text) },
		Reply: last, Stream: []string{"writer"},
	})
	require.NoError(t, err)
	return r
}

func (r *rig) serve() *conversation.Service {
	service, err := conversation.New(r.hub, r.process, conversation.Config{Authorize: conversation.AllowAll, LeaseTTL: ttl, PollInterval: ttl / 4})
	require.NoError(r.t, err)
	var running sync.WaitGroup
	running.Go(func() { assert.NoError(r.t, service.Run(r.t.Context())) })
	r.t.Cleanup(running.Wait)
	return service
}

func (r *rig) say(service *conversation.Service, text string) eventhub.Envelope {
	env, err := service.Submit(r.t.Context(), key, conversation.Event{Kind: conversation.UserMessage, RequestID: text, Text: text})
	require.NoError(r.t, err)
	return env
}

func (r *rig) outcomes() (payloads []string) {
	for e, err := range outbox.List(r.t.Context(), r.hub, outbox.Query{}) {
		require.NoError(r.t, err)
		payloads = append(payloads, e.Payload.String())
	}
	return payloads
}

func TestOnlyTheNamedAgentStreamsAndItsRetryStartsAnew(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gate := make(chan struct{})
		r := newRig(t, eventhub.NewMemoryStore(), provider.Script(
			provider.Reply{Text: "Cut o", Err: provider.ErrNetwork}, provider.Reply{Text: "Hello there", Wait: gate}))
		turn := &conversation.Turn[[]string]{Event: conversation.Event{Text: "Hi"}, Envelope: eventhub.Envelope{ID: uuid.New()}}
		done := make(chan error)
		go func() { done <- r.process(t.Context(), turn) }()
		for _, step := range []struct {
			after time.Duration
			want  string
		}{{1500 * time.Microsecond, ""}, {100 * time.Millisecond, "Cut o"}, {2 * time.Second, "Hello there"}} {
			time.Sleep(step.after)
			require.Equal(t, step.want, turn.Reply())
		}
		close(gate)
		require.NoError(t, <-done)
		require.Equal(t, []string{"Hi", "Hello there"}, turn.State)

		again := &conversation.Turn[[]string]{Envelope: turn.Envelope}
		require.NoError(t, r.process(t.Context(), again), "a completed run only gives its result")
		require.Equal(t, "Hello there", again.Reply())
	})
}

func TestARetryResumesTheRunAndAHopelessOneIsGivenUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		overloaded := provider.Reply{Err: provider.ErrServer}
		r := newRig(t, eventhub.NewMemoryStore(), provider.Script(
			overloaded, overloaded, provider.Reply{Text: "A"}, provider.Reply{Err: provider.ErrContextExceeded}, provider.Reply{Text: "C"}))
		service := r.serve()
		for _, text := range []string{"a", "b", "c"} {
			r.say(service, text)
		}
		time.Sleep(time.Minute)
		require.Equal(t, []string{
			`{"content":"A","requestId":"a","isFinal":true}`, `{"requestId":"b","retryable":false}`, `{"content":"C","requestId":"c","isFinal":true}`,
		}, r.outcomes())
		require.EqualValues(t, 3, r.plans.Load())
		state, err := conversation.StateOf[[]string](t.Context(), r.hub, key)
		require.NoError(t, err)
		require.Equal(t, []string{"a", "A", "c", "C"}, state)
	})
}

func TestACancelEndsTheRunAndAPauseHoldsTheTurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		stuck := provider.Reply{Text: "Half", Wait: make(chan struct{})}
		ctx, r := t.Context(), newRig(t, eventhub.NewMemoryStore(), provider.Script(stuck, stuck, provider.Reply{Text: "Whole"}))
		service := r.serve()
		first, second := r.say(service, "a"), r.say(service, "b")
		time.Sleep(time.Second)
		require.NoError(t, service.Cancel(ctx, key, "a"))
		time.Sleep(time.Second)
		info, err := r.runtime.Info(ctx, flow.SessionOf(first.ID))
		require.NoError(t, err)
		require.Equal(t, workflow.Failed, info.Status)

		require.NoError(t, r.runtime.Pause(ctx, flow.SessionOf(second.ID)))
		time.Sleep(time.Minute)
		require.Equal(t, []string{`{"requestId":"a"}`}, r.outcomes())
		require.NoError(t, r.runtime.Resume(ctx, flow.SessionOf(second.ID)))
		time.Sleep(2 * time.Second)
		require.Contains(t, r.outcomes()[1], "Whole")
	})
}

func TestAfterACrashFinishedAgentsDoNotRunAgain(t *testing.T) {
	open := func(path string) eventhub.Store {
		store, err := sqlite.Open(t.Context(), path)
		require.NoError(t, err)
		t.Cleanup(func() { require.NoError(t, store.Close()) })
		return store
	}
	if args := testenv.ChildArgs(); args != nil {
		r := newRig(t, open(args[0]), provider.ScriptFunc(func(provider.Request) provider.Reply {
			fmt.Println("writing")
			select {}
		}))
		r.say(r.serve(), "Hi")
		select {}
	}
	path := filepath.Join(t.TempDir(), "chat.db")
	child := testenv.StartChild(t, path)
	require.True(t, child.Out.Scan())
	require.Equal(t, "writing", child.Out.Text())
	child.Kill()
	_, _ = child.Rest()

	r := newRig(t, open(path), provider.Script(provider.Reply{Text: "Hello"}))
	r.serve()
	require.Eventually(t, func() bool { return len(r.outcomes()) > 0 }, time.Minute, 5*time.Millisecond)
	require.Equal(t, []string{`{"content":"Hello","requestId":"Hi","isFinal":true}`}, r.outcomes())
	require.Zero(t, r.plans.Load())
}
