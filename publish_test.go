package eventhub_test

import (
	"context"
	"math"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
)

func nested(depth int) eventhub.Value {
	return sample.JSON(strings.Repeat("[", depth) + strings.Repeat("]", depth))
}

func TestPublishRefusesWhatIsBeyondALimitAndSaysWhy(t *testing.T) {
	type embeds struct{ eventhub.TextDelta }
	inBubble(t, withLog(), func(t *testing.T, hub *rig) {
		for _, c := range []struct {
			session string
			event   eventhub.Event
			cause   string
		}{
			{"s", sample.Delta(strings.Repeat("x", 5<<20+1<<18)), `event "text:delta" is 5.3 MiB, over the 4 MiB limit (Config.MaxEventSize)`},
			{"s", sample.Delta(strings.Repeat("\x01", 1<<20)), "is 6 MiB, over the 4 MiB limit"},
			{"s", eventhub.ToolCalled{Input: nested(513)}, `field "input": JSON is nested too deep: the limit is 512 levels`},
			{"s", eventhub.ToolResult{Output: eventhub.ValueOf(math.NaN())}, "unsupported value: NaN"},
			{"s", eventhub.Custom{Name: "a.b", Data: eventhub.ValueOf(make(chan int))}, "unsupported type: chan int"},
			{"s", eventhub.PhaseExited{Reason: "bored"}, "expected next or terminal or error"},
			{"s", sample.Named("a\nb"), "control character U+000A"},
			{"s", sample.Named(strings.Repeat("n", 257)), "257 bytes, over the limit of 256"},
			{"s", sample.Named(""), "needs a name"},
			{"s", sample.Named("text:delta"), "reserved for eventhub.TextDelta"},
			{"a\u0085b", sample.Delta("x"), "control character U+0085"},
			{"\xff", sample.Delta("x"), "not UTF-8"},
			{strings.Repeat("s", 257), sample.Delta("x"), "over the limit of 256"},
			{"s", nil, "the event is nil"},
			{"s", (*eventhub.TextDelta)(nil), "the event is nil"},
			{"s", embeds{}, "only embeds an event"},
			{"s", struct{ eventhub.Event }{}, "only embeds an event"},
		} {
			for _, err := range []error{errOf(hub.Publish(t.Context(), c.session, c.event)), errOf(hub.Commit(t.Context(), c.session, c.event))} {
				require.ErrorIs(t, err, eventhub.ErrInvalid)
				require.ErrorContains(t, err, c.cause)
			}
		}
		require.Empty(t, hub.stored(all))
		hub.commit(strings.Repeat("s", 256), eventhub.ToolCalled{Input: nested(512)})
	})
}

func TestTheSizeLimitIsExact(t *testing.T) {
	inBubble(t, eventhub.Config{MaxEventSize: len(`{"agent":"bot","delta":"\n"}`)}, func(t *testing.T, hub *rig) {
		hub.publish("s", sample.Delta("\n"))
		require.ErrorIs(t, errOf(hub.Publish(t.Context(), "s", sample.Delta("\nx"))), eventhub.ErrTooLarge)
	})
}

func TestNobodySeesAnothersChanges(t *testing.T) {
	inBubble(t, withLog(), func(t *testing.T, hub *rig) {
		scribble := func(env eventhub.Envelope) {
			if requested, ok := env.Event.(eventhub.InputRequested); ok {
				requested.Options[0] = "scribbled"
			} else if received, ok := env.Event.(eventhub.InputReceived); ok {
				*received.Approved = false
			}
		}
		require.NoError(t, errOf(hub.Observe(all, eventhub.Observer{OnEvent: scribble})))
		late, firstLive, secondLive := hub.gate("late"), hub.Live(t.Context(), all), hub.Live(t.Context(), all)

		args, options, approved, pointer := map[string]int{"n": 1}, []string{"a"}, true, new(sample.Delta("x"))
		hub.publish("s", eventhub.ToolCalled{Input: eventhub.ValueOf(args)})
		hub.publish("s", eventhub.InputRequested{Type: eventhub.InputChoice, Options: options})
		scribble(hub.commit("s", eventhub.InputReceived{Approved: &approved}))
		hub.publish("s", pointer)
		args["n"], options[0], approved, pointer.Delta = 2, "b", false, "y"
		for _, env := range take(t, firstLive, 4) {
			scribble(env)
		}
		late.open()

		for _, seen := range [][]eventhub.Envelope{hub.stored(all), late.seen.get(), take(t, secondLive, 4)} {
			require.Equal(t, []eventhub.Event{
				eventhub.ToolCalled{Input: sample.JSON(`{"n":1}`)},
				eventhub.InputRequested{Type: eventhub.InputChoice, Options: []string{"a"}},
				eventhub.InputReceived{Approved: new(true)},
				sample.Delta("x"),
			}, each(seen, func(env eventhub.Envelope) eventhub.Event { return env.Event }))
		}
	})
}

func TestPublishAllocatesOnlyTheEvent(t *testing.T) {
	hub := newRig(t, eventhub.Config{})
	for range 3 {
		hub.subscribe("idle", func(context.Context, eventhub.Envelope) error { return nil })
	}
	ctx, cause, i := eventhub.WithTenant(t.Context(), "acme"), hub.count(1)[0], 0
	require.LessOrEqual(t, testing.AllocsPerRun(10_000, func() {
		i++
		_, _ = hub.Publish(ctx, "s", eventhub.TextDelta{Agent: "bot", Delta: "abcd"[i%4:]}, eventhub.CausedBy(cause))
	}), 1.0)
}

func TestAReactionInheritsCauseTenantAndActor(t *testing.T) {
	inBubble(t, withLog(), func(t *testing.T, hub *rig) {
		contexts := make(chan context.Context, 100)
		sub := hub.subscribe("keeps its contexts", func(ctx context.Context, _ eventhub.Envelope) error {
			contexts <- ctx
			return nil
		})
		actor := eventhub.Actor{Type: eventhub.ActorStaff, ID: "7"}
		request := eventhub.WithActor(eventhub.WithTenant(t.Context(), "acme"), actor)
		require.Equal(t, "acme", eventhub.TenantOf(request))
		require.Equal(t, actor, eventhub.ActorOf(request))
		first, err := hub.Commit(request, "", sample.Named("task.created"))
		require.NoError(t, err)
		other := hub.count(70)[0]
		sub.Close()

		handlers := context.WithoutCancel(<-contexts)
		for _, ctx := range []context.Context{handlers, eventhub.WithCause(t.Context(), first)} {
			reaction, err := hub.Commit(ctx, "", sample.Named("mail.sent"))
			require.NoError(t, err)
			require.Equal(t, first.ID, reaction.CausedBy)
			require.Equal(t, "acme", reaction.Tenant)
			require.Equal(t, actor, reaction.Actor)
		}
		changed, err := hub.Commit(eventhub.WithTenant(handlers, "zeta"), "", sample.Named("mail.sent"), eventhub.CausedBy(other))
		require.NoError(t, err)
		require.Equal(t, other, changed.CausedBy)
		require.Equal(t, "zeta", changed.Tenant)
		require.ErrorContains(t, errOf(hub.Publish(eventhub.WithTenant(request, "a\nb"), "", sample.Delta("x"))), "tenant")
	})
}

func TestAReplayKeepsIdentityAndIsStoredOnce(t *testing.T) {
	original := newRig(t, withLog()).commit("s", sample.Named("job.failed"))
	inBubble(t, withLog(), func(t *testing.T, hub *rig) {
		for range 2 {
			hub.publish(original.Session, original.Event, eventhub.AsRecorded(original))
		}
		require.Equal(t, asLive([]eventhub.Envelope{original}), asLive(hub.stored(all)))
	})
}

func TestDedupePublishesARepeatOnceWithinItsWindow(t *testing.T) {
	config := withLog()
	config.Dedupe = &eventhub.Dedupe{}
	inBubble(t, config, func(t *testing.T, hub *rig) {
		seen := hub.record(all)
		event := func(payload string) eventhub.Event { return eventhub.Custom{Name: "a.b", Data: sample.JSON(payload)} }
		first := hub.publish("s", event(`{"a":1,"b":{"c":"é","d":3}}`))
		time.Sleep(9 * time.Second)
		repeat := event(`{"b":{"d":3,"c":"\u00e9"},"a":1}`)
		require.Equal(t, first, hub.publish("s", repeat))
		require.Equal(t, first, hub.commit("s", repeat).ID)

		otherTenant, err := hub.Publish(eventhub.WithTenant(t.Context(), "acme"), "s", repeat)
		require.NoError(t, err)
		want := []eventhub.ID{
			first, otherTenant, hub.publish("other", repeat), hub.publish("s", event(`{"a":2}`)),
			hub.publish("s", sample.Delta("ha")), hub.publish("s", sample.Delta("ha")),
			hub.publish("s", eventhub.ThinkingDelta{}), hub.publish("s", eventhub.ThinkingDelta{}),
		}
		time.Sleep(time.Second)
		want = append(want, hub.commit("s", repeat).ID)
		hub.publish("s", repeat)
		require.Equal(t, want, ids(hub.stored(all)))
		require.Equal(t, want, ids(seen.get()))
	})
}

func TestDedupeForgetsTheOldestAtItsLimit(t *testing.T) {
	inBubble(t, eventhub.Config{Dedupe: &eventhub.Dedupe{MaxEvents: 10, Names: []string{"a.*"}}}, func(t *testing.T, hub *rig) {
		var first []eventhub.ID
		for i := range 11 {
			first = append(first, hub.publish(strconv.Itoa(i), sample.Named("a.b")))
		}
		require.Equal(t, first[1], hub.publish("1", sample.Named("a.b")))
		require.NotEqual(t, first[0], hub.publish("0", sample.Named("a.b")))
		unlisted := hub.publish("", sample.Named("b.b"))
		require.NotEqual(t, unlisted, hub.publish("", sample.Named("b.b")))
	})
}

func TestADefinitionTypesBothEnds(t *testing.T) {
	type task struct{ Title string }
	created := eventhub.Define[task]("task.created")
	inBubble(t, withLog(), func(t *testing.T, hub *rig) {
		var seen list[task]
		require.NoError(t, errOf(created.Subscribe(hub.Hub, "tasks", all, func(_ context.Context, _ eventhub.Envelope, got task) error {
			seen.add(got)
			return nil
		})))
		require.NoError(t, errOf(created.Publish(t.Context(), hub.Hub, "", task{"one"})))
		hub.publish("", eventhub.Custom{Name: "task.created", Data: sample.JSON(`"no task"`)})
		other := hub.commit("", sample.Named("task.deleted"))
		require.NoError(t, errOf(created.Commit(t.Context(), hub.Hub, "", task{"two"})))
		hub.flush()
		require.Equal(t, []task{{"one"}, {"two"}}, seen.get())
		require.ErrorContains(t, hub.failures.get()[0], `the payload of "task.created" is no`)
		require.ErrorContains(t, errOf(created.Decode(other)), `the event is "task.deleted"`)
	})
	for _, name := range []string{"", "task", "text:delta", "task.*", "task..created", "task created.now"} {
		require.Panics(t, func() { eventhub.Define[task](name) }, name)
	}
}
