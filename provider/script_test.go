package provider_test

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/provider"
)

func TestScriptPlaysItsRepliesInOrder(t *testing.T) {
	calls := []provider.ToolCall{provider.Call("add", map[string]int{"a": 1}), provider.Call("now", nil)}
	script := provider.Script(
		provider.Reply{Thinking: "Hm", Text: "One moment", Deltas: []string{". ."}, Calls: calls},
		provider.Reply{Text: "Half", Calls: calls, Err: provider.ErrServer},
	)
	request := ask("first")
	got := read(t, script.Stream(t.Context(), request))
	id := "call_" + hash(t, request)[:8]
	assert.Equal(t, []provider.Event{
		provider.ThinkingDelta{Delta: "Hm"}, provider.TextDelta{Delta: "One "}, provider.TextDelta{Delta: "moment"}, provider.TextDelta{Delta: ". ."},
		provider.ToolCall{ID: id + "_1", Name: "add", Input: sample.JSON(`{"a":1}`)}, provider.ToolCall{ID: id + "_2", Name: "now", Input: sample.JSON(`{}`)},
		provider.Stop{Reason: provider.StopToolCalls}, provider.Usage{InputTokens: 1, OutputTokens: 4}, *got.Result,
	}, got.Events)

	request.Messages[0].Parts[0].Text = "second"
	got = read(t, script.Stream(t.Context(), request))
	assert.Equal(t, "Half", got.Text)
	_, retry := provider.Retryable(got.Err)
	assert.True(t, retry)

	require.ErrorContains(t, read(t, script.Stream(t.Context(), ask("third"))).Err, `no reply for call 3, which is "third"`)
	assert.Equal(t, []provider.Request{ask("first"), ask("second"), ask("third")}, script.Requests())
}

func TestScriptCanPauseAndBeCancelled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gate := make(chan struct{})
		script := provider.ScriptFunc(func(r provider.Request) provider.Reply {
			return provider.Reply{Text: r.Messages[0].Text(), Delay: time.Second, Wait: gate}
		})
		for limit, want := range map[time.Duration]string{1500 * time.Millisecond: "a ", time.Hour: "a b"} {
			ctx, cancel := context.WithTimeout(t.Context(), limit)
			got := read(t, script.Stream(ctx, ask("a b")))
			cancel()
			assert.Equal(t, want, got.Text)
			require.ErrorIs(t, got.Err, context.DeadlineExceeded)
		}
		close(gate)
		assert.Equal(t, provider.StopEnd, read(t, script.Stream(t.Context(), ask("a b"))).Stop.Reason)
	})
}
