package workflow_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/testkit/faulty"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/store"
	"github.com/eventhub-go/eventhub/workflow"
)

var seeds = flag.Int("seeds", 40, "how many disturbed runs to try")

// link is one process's way to a store that others share.
type link struct {
	*eventhub.MemoryStore
	down, dead, losesAnswer atomic.Bool
}

func through[T any](l *link, call func() (T, error)) (none T, _ error) {
	switch {
	case l.dead.Load():
		return none, eventhub.ErrClosed
	case l.down.Load():
		return none, faulty.ErrDown
	}
	return call()
}

func (l *link) Append(ctx context.Context, batch []eventhub.Entry) ([]eventhub.Receipt, error) {
	receipts, err := through(l, func() ([]eventhub.Receipt, error) { return l.MemoryStore.Append(ctx, batch) })
	if err == nil && l.losesAnswer.Swap(false) {
		return nil, faulty.ErrDown
	}
	return receipts, err
}

func (l *link) Read(ctx context.Context, query eventhub.Query) (eventhub.Page, error) {
	return through(l, func() (eventhub.Page, error) { return l.MemoryStore.Read(ctx, query) })
}

func (l *link) Sessions(ctx context.Context, query eventhub.SessionQuery) ([]eventhub.Session, error) {
	return through(l, func() ([]eventhub.Session, error) { return l.MemoryStore.Sessions(ctx, query) })
}

func (l *link) AcquireLease(ctx context.Context, name string, ttl time.Duration, force bool) (store.Lease, error) {
	return through(l, func() (store.Lease, error) { return l.MemoryStore.AcquireLease(ctx, name, ttl, force) })
}

func (l *link) RenewLease(ctx context.Context, lease store.Lease, ttl time.Duration) error {
	_, err := through(l, func() (bool, error) { return true, l.MemoryStore.RenewLease(ctx, lease, ttl) })
	return err
}

func (l *link) ReleaseLease(ctx context.Context, lease store.Lease) error {
	_, err := through(l, func() (bool, error) { return true, l.MemoryStore.ReleaseLease(ctx, lease) })
	return err
}

// survey comes to one state in whatever order its agents finish and its questions are answered.
type survey struct {
	Texts                      []string
	Lookups, Changes, Attempts int
	Notes, Answers             map[string]int
	Approved                   bool
}

func (s survey) whole() bool {
	return len(s.Notes) == 3 && s.Answers["a"]+s.Answers["b"] == 3 && s.Approved
}

var finalSurvey = survey{
	Texts: []string{`x0"X0"`, `y0"Y0"`, `z0"Z0"`}, Lookups: 3, Changes: 3, Attempts: 6, Approved: true,
	Notes: map[string]int{"note1": 1, "note2": 1, "note3": 1}, Answers: map[string]int{"a": 2, "b": 1},
}

// chaos is the outside of one disturbed run.
type chaos struct {
	t     *testing.T
	store *eventhub.MemoryStore
	until bool // the run ends by Until, and not in a phase
	calm  atomic.Bool

	mu     sync.Mutex
	random *rand.Rand
	keys   map[string]bool
}

func (c *chaos) roll(n int) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.random.IntN(n)
}

func (c *chaos) oneIn(n int) bool { return !c.calm.Load() && c.roll(n) == 0 }

// while is a whole number of seconds, so that much happens at the same moment.
func (c *chaos) while() time.Duration { return time.Duration(c.roll(3)) * time.Second }

func (c *chaos) mayPanic() {
	if c.oneIn(60) {
		panic("by chance")
	}
}

func (c *chaos) model(r provider.Request) provider.Reply {
	reply := provider.Reply{Text: r.Messages[0].Text(), Delay: c.while()}
	switch results := last(r.Messages).ToolResults(); {
	case c.oneIn(8):
		reply.Err = []error{provider.ErrServer, provider.ErrServer, provider.ErrQuota}[c.roll(3)]
	case results != nil:
		reply.Text += results[0].Output.String()
	case len(r.Tools) > 0:
		reply.Calls = []provider.ToolCall{provider.Call("look", query{reply.Text})}
	}
	return reply
}

func (c *chaos) look(ctx context.Context, q query) (string, error) {
	c.mu.Lock()
	c.keys[workflow.IdempotencyKey(ctx)] = true
	c.mu.Unlock()
	if c.mayPanic(); c.oneIn(4) {
		ctx = c.t.Context()
	}
	return strings.ToUpper(q.Text), backoff.Sleep(ctx, 4*c.while())
}

// on is a handler that now and then fails the run, after it has made its change.
func on[E eventhub.Event](c *chaos, handle func(E, *survey) []eventhub.Event) workflow.Handler[survey] {
	return workflow.On(func(e E, s survey) (survey, []eventhub.Event) {
		events := handle(e, &s)
		if c.mayPanic(); c.oneIn(60) {
			events = append(events, eventhub.WorkflowFailed{Error: "by chance"})
		}
		return s, events
	})
}

func approval(id string) eventhub.Event {
	return eventhub.InputRequested{ID: id, Type: eventhub.InputApproval}
}

func (c *chaos) definition() workflow.Definition[int, survey] {
	model := provider.ScriptFunc(c.model)
	definition := workflow.Definition[int, survey]{
		Name: "survey",
		Init: func(int) survey { return survey{Notes: map[string]int{}, Answers: map[string]int{}} },
		Phases: []workflow.Phase[survey]{
			{Name: "write", Next: "gate", Do: workflow.ForEach[survey, string, string]{
				Agent: workflow.Agent[survey, string]{Name: "writer", Provider: model, Tools: []workflow.Tool{workflow.NewTool("look", "", c.look)}}, Parallel: 2,
				Items:  func(survey) []string { return []string{"x", "y", "z"} },
				Prompt: func(s survey, item string) string { return fmt.Sprint(item, s.Lookups) },
				Update: func(s survey, _, text string) survey { s.Texts = append(s.Texts, text); c.mayPanic(); return s },
			}},
			{Name: "gate", Do: workflow.Approval[survey]{
				Prompt: func(survey) string { c.mayPanic(); return "Done?" },
				Update: func(s survey, approved bool, _ string) survey { s.Approved = approved; return s },
			}, Route: func(s survey) string {
				c.mayPanic()
				return map[bool]string{false: "gate", true: "done"}[s.whole() && !c.until]
			}},
			{Name: "done", Terminal: true},
		},
		Agents: []workflow.AnyAgent[survey]{workflow.Agent[survey, string]{
			Name: "noter", Provider: model, ActivatesOn: []string{"tool:result"},
			Prompt: func(s survey) string { return fmt.Sprint("note", s.Lookups) },
			Update: func(s survey, note string) survey { s.Notes[note]++; return s },
		}},
		Handlers: []workflow.Handler[survey]{
			on(c, func(eventhub.WorkflowStarted, *survey) []eventhub.Event { return []eventhub.Event{tick.New(0)} }),
			on(c, func(eventhub.Custom, *survey) []eventhub.Event { return []eventhub.Event{approval("a"), approval("b")} }),
			on(c, func(_ eventhub.AgentStarted, s *survey) []eventhub.Event { s.Attempts++; return nil }),
			on(c, func(_ eventhub.ToolResult, s *survey) []eventhub.Event { s.Lookups++; return nil }),
			on(c, func(eventhub.AgentCompleted, *survey) []eventhub.Event { return nil }),
			on(c, func(e eventhub.StateUpdated, s *survey) []eventhub.Event {
				s.Changes += strings.Count(e.Patches.String(), "/Lookups")
				return nil
			}),
			on(c, func(e eventhub.InputReceived, s *survey) []eventhub.Event {
				if len(e.ID) == 1 {
					s.Answers[e.ID]++
				}
				if e.ID == "a" && s.Answers["a"] == 1 {
					return []eventhub.Event{approval("a")}
				}
				return nil
			}),
		},
	}
	if c.until {
		definition.Until = func(s survey) bool { return s.whole() && len(s.Texts) == 3 }
	}
	return definition
}

func (c *chaos) person(ctx context.Context, _ eventhub.InputRequested) (eventhub.InputReceived, error) {
	if c.oneIn(20) {
		return eventhub.InputReceived{}, errors.New("by chance")
	}
	return eventhub.InputReceived{Approved: new(true)}, backoff.Sleep(ctx, time.Second+c.while())
}

// process serves runs until it is stopped.
type process struct {
	*workflow.Workflow[int, survey]
	link *link
	stop func()
}

func (c *chaos) boot() *process {
	l := &link{MemoryStore: c.store}
	hub := eventhub.New(eventhub.Config{Store: l, Logger: slog.New(slog.DiscardHandler)})
	rt := must(workflow.NewRuntime(hub, workflow.Config{Mode: provider.Live, LeaseTTL: 3 * time.Second}))(c.t)
	w := must(workflow.New(rt, c.definition()))(c.t)
	var serving sync.WaitGroup
	serving.Go(func() { assert.True(c.t, rt.Serve(c.t.Context()) == nil || l.dead.Load()) })
	return &process{w, l, func() {
		assert.True(c.t, rt.Close(c.t.Context()) == nil || l.dead.Load())
		serving.Wait()
		_ = hub.Close(c.t.Context()) // a dead one loses deltas
	}}
}

func answerAny(ctx context.Context, rt *workflow.Runtime, pick int) {
	if info, _ := rt.Info(ctx, "s"); len(info.Questions) > 0 {
		_ = rt.Answer(ctx, "s", eventhub.InputReceived{ID: info.Questions[pick%len(info.Questions)].ID, Approved: new(true)})
	}
}

// disturb sets off one thing, which may be refused or fail, and returns the process in p's place.
func (c *chaos) disturb(p *process, calls *sync.WaitGroup) *process {
	ctx, cancel := context.WithTimeout(c.t.Context(), time.Second+3*c.while())
	call := func(f func()) { calls.Go(func() { defer cancel(); f() }) }
	switch kind, rt := c.roll(13), p.Runtime(); kind {
	case 0, 1:
		p.link.dead.Store(kind == 0)
		call(p.stop)
		return c.boot()
	case 2:
		call(func() { p.link.down.Store(true); <-ctx.Done(); p.link.down.Store(false) })
	case 3:
		call(func() { p.link.losesAnswer.Store(true) })
	case 4, 5:
		call(func() { _ = rt.Pause(ctx, "s") })
	case 6, 7, 8:
		call(func() { _ = rt.Resume(ctx, "s") })
	case 9, 10:
		call(func() { _, _ = p.Resume(ctx, "s", workflow.WithInputHandler(c.person)) })
	default:
		call(func() { answerAny(ctx, rt, c.roll(6)) })
	}
	return p
}

// requireOrderly checks that whatever a tape begins it ends, and once.
func requireOrderly(t *testing.T, tape []eventhub.Envelope) {
	t.Helper()
	open, status := map[eventhub.ID]bool{}, ""
	for _, env := range tape {
		switch name := env.Name(); name {
		case "text:delta", "input:received", "workflow:pausing": // not the owner's, or not fenced
		case "workflow:started", "workflow:resumed":
			require.NotEqual(t, "workflow:completed", status)
			status = ""
		case "agent:failed", "agent:completed", "tool:result":
			require.True(t, open[env.CausedBy], "%s at %d ends nothing", name, env.Position)
			delete(open, env.CausedBy)
		default:
			require.Empty(t, status, "%s at %d", name, env.Position)
			if strings.HasPrefix(name, "workflow:") {
				status = name
			} else if name == "agent:started" || name == "tool:called" {
				open[env.ID] = true
			}
		}
	}
	require.Empty(t, open)
	require.Equal(t, 6, count(tape, "agent:completed"))
	require.Equal(t, 3, count(tape, "agent:turn"))
}

func TestADisturbedRunAndItsForksEndInTheUndisturbedState(t *testing.T) {
	for seed := range uint64(*seeds) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			inBubble(t, func(t *testing.T, n *node) {
				ctx := t.Context()
				store, _ := n.hub.Store().(*eventhub.MemoryStore)
				c := &chaos{t: t, store: store, until: seed%2 == 0, random: rand.New(rand.NewPCG(seed, 5)), keys: map[string]bool{}}
				processes := []*process{c.boot(), c.boot()}
				must(processes[0].Start(ctx, 0, workflow.WithSession("s")))(t)
				var calls sync.WaitGroup
				for range 60 {
					i := c.roll(2)
					processes[i] = c.disturb(processes[i], &calls)
					time.Sleep(c.while())
				}
				calls.Wait()
				c.calm.Store(true)
				time.Sleep(time.Minute)

				// Serve has to find a run that is going on by itself.
				if status := n.info("s").Status; status == workflow.Paused || status == workflow.Failed {
					require.NoError(t, processes[0].Runtime().Resume(ctx, "s"))
				}
				for i := 0; i < 20 && n.info("s").Status == workflow.Running; i++ {
					answerAny(ctx, n.Runtime, 0)
					time.Sleep(time.Minute)
				}
				for _, p := range processes {
					p.stop()
				}
				synctest.Wait()
				info, tape := n.info("s"), n.tape("s")
				defer func() {
					for i := 0; t.Failed() && i < len(tape); i++ {
						t.Logf("%d %s %.120s", i+1, tape[i].Name(), fmt.Sprint(tape[i].Event))
					}
				}()
				require.Equal(t, workflow.Completed, info.Status, "%+v", info)
				require.Equal(t, finalSurvey, finalState[survey](n, "s"))
				require.Equal(t, finalSurvey, decoded[survey](t, must(workflow.StateAt(ctx, n.hub, "s", last(n.tape("s", "state:updated")).Position))(t)))
				require.Len(t, c.keys, 3, "each call has one key")
				requireOrderly(t, tape)

				w := define(n, c.definition())
				for range 6 {
					from := workflow.Origin{Session: "s", Position: int64(1 + c.roll(len(tape)))}
					for range 2 { // and then a fork of that fork
						fork := must(n.Fork(ctx, from))(t)
						result, err := w.Resume(ctx, fork, workflow.WithInputHandler(c.person))
						require.NoError(t, err, from)
						require.Equal(t, finalSurvey, result.State, from)
						paused := n.tape(fork, "workflow:paused")[0].Position
						from = workflow.Origin{Session: fork, Position: paused + int64(c.roll(len(n.tape(fork))-int(paused)))}
					}
				}
			})
		})
	}
}
