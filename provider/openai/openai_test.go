package openai_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/provider/internal/modeltest"
	"github.com/eventhub-go/eventhub/provider/openai"
)

// stream has a chunk for each delta, and then finishes for the given reason.
func stream(reason string, deltas ...string) string {
	var data []string
	for _, delta := range deltas {
		data = append(data, `{"choices":[{"index":0,"delta":`+delta+`}]}`)
	}
	return modeltest.Events(append(data, `{"choices":[{"index":0,"finish_reason":"`+reason+`"}]}`, "[DONE]")...)
}

var done = modeltest.Stream(stream("stop"))

func at(t *testing.T, server *modeltest.Server) func(provider.Request) modeltest.Outcome {
	p, err := openai.New(openai.Config{Model: "m", APIKey: "made-up", BaseURL: server.URL})
	require.NoError(t, err)
	return func(request provider.Request) modeltest.Outcome {
		return modeltest.Read(t, p.Stream(t.Context(), request))
	}
}

func answer(t *testing.T, body string) modeltest.Outcome {
	return at(t, modeltest.Serve(t, modeltest.Stream(body)))(modeltest.Ask("Go"))
}

func TestToolLoopIsSentAsDocumented(t *testing.T) {
	server := modeltest.Serve(t, modeltest.Stream(stream("tool_calls",
		`{"tool_calls":[{"index":0,"id":"t1","function":{"name":"add","arguments":"{\"a\": 1}"},"extra_content":{"google":{"thought_signature":"SIG"}}}]}`,
		`{"tool_calls":[{"index":1,"id":"t2","function":{"name":"now"}}]}`)), done)
	call, request := at(t, server), modeltest.Ask("Go")
	request.System = "Be brief."
	request.Tools = []provider.Tool{{Name: "add", Description: "Adds", Schema: sample.JSON(`{"type":"object"}`)}}
	request.Options = provider.Options{MaxTokens: 5, Temperature: new(0.0), TopP: new(0.5), StopSequences: []string{"END"}, Effort: "low", Extra: sample.JSON(`{"seed":1}`)}
	image := provider.UserMessage("And?")
	image.Parts = append(image.Parts, provider.Part{Kind: provider.PartOpaque, Data: sample.JSON(`{"type":"image_url"}`)})
	request.Messages = append(request.Messages, call(request).Result.Message, provider.ToolResults(
		provider.ToolResult{ID: "t1", Output: sample.JSON(`{"sum":1}`)}, provider.ToolResult{ID: "t2", Output: eventhub.ValueOf("no clock"), IsError: true}), image)
	require.NoError(t, call(request).Err)
	assert.Equal(t, "Bearer made-up", server.Seen()[1].Header.Get("Authorization"))
	assert.JSONEq(t, `{"model":"m","stream":true,"stream_options":{"include_usage":true},
		"max_tokens":5,"temperature":0,"top_p":0.5,"stop":["END"],"reasoning_effort":"low","seed":1,
		"tools":[{"type":"function","function":{"name":"add","description":"Adds","parameters":{"type":"object","properties":{}}}}],
		"messages":[{"role":"system","content":"Be brief."},{"role":"user","content":"Go"},
			{"role":"assistant","content":"","tool_calls":[
				{"id":"t1","type":"function","function":{"name":"add","arguments":"{\"a\":1}"},"extra_content":{"google":{"thought_signature":"SIG"}}},
				{"id":"t2","type":"function","function":{"name":"now","arguments":"{}"}}]},
			{"role":"tool","tool_call_id":"t1","content":"{\"sum\":1}"},{"role":"tool","tool_call_id":"t2","content":"Error: no clock"},
			{"role":"user","content":[{"type":"text","text":"And?"},{"type":"image_url"}]}]}`, server.Seen()[1].Body)
}

func TestReasoningGoesBackTheWayThatItCame(t *testing.T) {
	for _, c := range []struct {
		deltas         []string
		thinking, back string
	}{
		{[]string{`{"reasoning_content":"a"}`, `{"reasoning_content":"b","reasoning":"b"}`}, "ab", `"reasoning_content":"ab"`},
		{[]string{`{"reasoning_content":""}`}, "", `"reasoning_content":""`},
		{[]string{`{"reasoning":"a","reasoning_content":null}`, `{"reasoning":"b"}`}, "ab", `"reasoning":"ab"`},
		{[]string{
			`{"reasoning":"a","reasoning_details":[{"type":"reasoning.text","index":0,"text":"a","signature":""}]}`,
			`{"reasoning":"b","reasoning_details":[{"type":"reasoning.text","index":0,"text":"b"}]}`,
			`{"reasoning_details":[{"type":"reasoning.text","index":0,"signature":"SIG"},{"type":"reasoning.encrypted","data":"X"}]}`,
		}, "ab", `"reasoning_details":[{"type":"reasoning.text","index":0,"signature":"SIG","text":"ab"},{"type":"reasoning.encrypted","data":"X"}]`},
	} {
		server := modeltest.Serve(t, modeltest.Stream(stream("stop", append(c.deltas, `{"content":"Hi"}`)...)))
		call, request := at(t, server), modeltest.Ask("Go")
		first := call(request)
		assert.Equal(t, c.thinking, first.Thinking)
		request.Messages = append(request.Messages, first.Result.Message, provider.UserMessage("And?"))
		call(request)
		assert.Contains(t, server.Seen()[1].Body, `{"role":"assistant","content":"Hi",`+c.back+`}`)
	}
}

func TestToolCallsAreToldApartHoweverTheyAreNumbered(t *testing.T) {
	// Each piece is its index and ID, its name, and its arguments.
	const one, two, open, rest1, rest2 = `"{\"n\":1}"`, `"{\"n\":2}"`, `"{\"n\":"`, `"1}"`, `"2}"`
	for name, pieces := range map[string][][3]string{
		"interleaved":     {{`"index":0,"id":"a",`, "f", open}, {`"index":1,"id":"b",`, "f", open}, {`"index":0,`, "", rest1}, {`"index":1,`, "", rest2}},
		"no index":        {{`"id":"a",`, "f", open}, {``, "", rest1}, {`"id":"b",`, "f", open}, {``, "", rest2}},
		"only IDs":        {{`"id":"a",`, "f", open}, {`"id":"b",`, "f", open}, {`"id":"a",`, "", rest1}, {`"id":"b",`, "", rest2}},
		"no ID":           {{`"index":0,`, "f", one}, {`"index":1,`, "f", two}},
		"neither":         {{``, "f", one}, {``, "f", `""`}, {``, "", two}},
		"same index":      {{`"index":0,"id":"a",`, "f", one}, {`"index":0,"id":"b",`, "f", two}},
		"same ID":         {{`"index":0,"id":"a",`, "f", one}, {`"index":0,"id":"a",`, "f", two}},
		"repeated name":   {{`"index":0,"id":"a",`, "f", open}, {`"index":0,"id":"a",`, "f", rest1}, {`"index":0,"id":"a",`, "f", `""`}, {`"index":1,"id":"b",`, "f", two}},
		"changing ID":     {{`"index":0,"id":"a",`, "f", open}, {`"index":0,"id":"x",`, "", rest1}, {`"index":1,"id":"b",`, "f", two}},
		"objects as such": {{`"index":0,"id":"a",`, "f", `{"n":1}`}, {`"index":1,"id":"b",`, "f", `{ "n": 2 }`}},
	} {
		t.Run(name, func(t *testing.T) {
			var deltas []string
			for _, p := range pieces {
				deltas = append(deltas, `{"tool_calls":[{`+p[0]+`"function":{"name":"`+p[1]+`","arguments":`+p[2]+`}}]}`)
			}
			got := answer(t, stream("stop", deltas...))
			require.NoError(t, got.Err)
			require.Len(t, got.Calls, 2)
			a, b := got.Calls[0], got.Calls[1]
			assert.Equal(t, `f{"n":1} f{"n":2}`, a.Name+a.Input.String()+" "+b.Name+b.Input.String())
			assert.True(t, a.ID != "" && b.ID != "" && a.ID != b.ID, got.Calls)
			assert.Equal(t, provider.Stop{Reason: provider.StopToolCalls, Raw: "stop"}, got.Stop)
		})
	}
}

func TestEndingsAreUnderstood(t *testing.T) {
	refused := answer(t, stream("stop", `{"refusal":"No."}`))
	assert.Equal(t, "No.", refused.Text)
	assert.Equal(t, provider.StopRefusal, refused.Stop.Reason)
	assert.Equal(t, provider.StopRefusal, answer(t, stream("content_filter")).Stop.Reason)
	assert.Equal(t, provider.Stop{Reason: provider.StopOther, Raw: "new"}, answer(t, stream("new")).Stop)
	require.ErrorIs(t, answer(t, stream("error", `{"content":"a"}`)).Err, provider.ErrServer)
	require.ErrorIs(t, answer(t, stream("", `{"content":"a"}`)).Err, provider.ErrNetwork)
	require.ErrorIs(t, answer(t, modeltest.Events(`{"choices":[{"error":{"code":429,"message":"later"}}]}`)).Err, provider.ErrRateLimited)
	assert.Equal(t, "a", answer(t, modeltest.Events(`{"choices":[{"index":1,"delta":{"content":"b"}}]}`)+stream("stop", `{"content":"a"}`)).Text)
}

func TestSchemaIsStrictOnlyIfOpenAIWouldTakeIt(t *testing.T) {
	const closed = `{"type":"object","additionalProperties":false,"required":["a"],"properties":{"a":`
	for schema, want := range map[string]string{
		closed + `{"type":["null","array"],"items":{"type":"integer","minimum":0}}}}`: `"strict":true,"schema":`,
		closed + `{"type":"string"},"optional":{"type":"string"}}}`:                   `"strict":false,"schema":`,
		closed + `{"type":"array","items":{"type":"object"}}}}`:                       `"strict":false,"schema":`,
		closed + `{"type":"array","uniqueItems":true}}}`:                              `"strict":false,"schema":`,
		closed + `{"anyOf":[{"type":"null"},{"type":"string"}]}}}`:                    `"strict":true,"schema":`,
		closed + `true}}`:  `"strict":false,"schema":`,
		`{"type":"array"}`: "",
	} {
		server, request := modeltest.Serve(t, done), modeltest.Ask("Go")
		request.OutputSchema = sample.JSON(schema)
		require.NoError(t, at(t, server)(request).Err)
		if body := server.Seen()[0].Body; want == "" {
			assert.Contains(t, body, `JSON Schema:\n{\"type\":\"array\"}`)
			assert.NotContains(t, body, "response_format")
		} else {
			assert.Contains(t, body, `"response_format":{"type":"json_schema","json_schema":{"name":"output",`+want+schema)
		}
	}
}

func TestRefusedParametersAreReplaced(t *testing.T) {
	server := modeltest.Serve(t,
		modeltest.Reply(400, `{"error":{"message":"'max_tokens' is not supported, use 'max_completion_tokens'"}}`),
		modeltest.Reply(422, `{"detail":[{"loc":["body","stream_options"]}]}`),
		modeltest.Reply(400, `{"error":{"message":"no such response_format"}}`), done, done,
		modeltest.Reply(400, `{"error":{"message":"stream_options response_format max_completion_tokens support"}}`))
	call, request := at(t, server), modeltest.Ask("Go")
	request.Options.MaxTokens, request.OutputSchema = 5, sample.JSON(`{"type":"object"}`)
	require.NoError(t, call(request).Err)
	require.NoError(t, call(request).Err)
	require.ErrorIs(t, call(request).Err, provider.ErrInvalidRequest)
	var got []string
	for _, seen := range server.Seen() {
		var has []string
		for _, word := range []string{"max_tokens", "max_completion_tokens", "stream_options", "response_format", "Schema"} {
			if strings.Contains(seen.Body, word) {
				has = append(has, word)
			}
		}
		got = append(got, strings.Join(has, " "))
	}
	assert.Equal(t, []string{
		"max_tokens stream_options response_format", "max_completion_tokens stream_options response_format",
		"max_completion_tokens response_format", "max_completion_tokens Schema",
		"max_completion_tokens response_format",
		"max_completion_tokens response_format", "max_completion_tokens Schema",
	}, got)
}
