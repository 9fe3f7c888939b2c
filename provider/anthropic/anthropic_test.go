package anthropic_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/provider/anthropic"
	"github.com/eventhub-go/eventhub/provider/internal/modeltest"
)

const ending = `{"type":"message_delta","delta":{"stop_reason":"end_turn"}}` + "\n\ndata: " + `{"type":"message_stop"}`

var done = modeltest.Stream(modeltest.Events(ending))

func call(t *testing.T, server *modeltest.Server, request provider.Request) modeltest.Outcome {
	t.Helper()
	p, err := anthropic.New(anthropic.Config{Model: "m", APIKey: "made-up", BaseURL: server.URL})
	require.NoError(t, err)
	return modeltest.Read(t, p.Stream(t.Context(), request))
}

// sent returns the members of the body that is sent for request.
func sent(t *testing.T, request provider.Request) (body map[string]eventhub.Value) {
	t.Helper()
	server := modeltest.Serve(t, done)
	require.NoError(t, call(t, server, request).Err)
	require.NoError(t, sample.JSON(server.Seen()[0].Body).Decode(&body))
	return body
}

func TestToolLoopSendsEveryBlockBackAsItCame(t *testing.T) {
	server := modeltest.Serve(t, modeltest.Stream(modeltest.Events(
		`{"type":"message_start","message":{"usage":{"input_tokens":1,"cache_creation_input_tokens":20,"cache_read_input_tokens":300,"output_tokens":1}}}`,
		`{"type":"content_block_start","index":0,"content_block":{"type":"thinking","thinking":"","signature":""}}`,
		`{"type":"content_block_delta","index":0,"delta":{"type":"thinking_delta","thinking":"Hm"}}`,
		`{"type":"content_block_delta","index":0,"delta":{"type":"signature_delta","signature":"SIG"}}`,
		`{"type":"content_block_start","index":1,"content_block":{"type":"redacted_thinking","data":"HIDDEN"}}`,
		`{"type":"content_block_start","index":2,"content_block":{"type":"thinking","thinking":"","signature":"ONLY"}}`,
		`{"type":"content_block_start","index":3,"content_block":{"type":"server_tool_use","id":"s1","name":"find","input":{}}}`,
		`{"type":"content_block_delta","index":3,"delta":{"type":"input_json_delta","partial_json":"{\"q\":1}"}}`,
		`{"type":"content_block_start","index":4,"content_block":{"type":"future","data":[1]}}`,
		`{"type":"future_event"}`,
		`{"type":"content_block_start","index":5,"content_block":{"type":"text","text":"\n"}}`,
		`{"type":"content_block_start","index":6,"content_block":{"type":"tool_use","id":"t1","name":"add","input":{}}}`,
		`{"type":"content_block_delta","index":6,"delta":{"type":"input_json_delta","partial_json":"{\"a\": 1}"}}`,
		`{"type":"content_block_start","index":7,"content_block":{"type":"tool_use","id":"t2","name":"now","input":{}}}`,
		`{"type":"message_delta","delta":{"stop_reason":"tool_use"},"usage":{"output_tokens":9}}`, `{"type":"message_stop"}`)), done)
	request := modeltest.Ask("Go")
	request.System = "Be brief."
	request.Tools = []provider.Tool{{Name: "add", Description: "Adds", Schema: sample.JSON(`{"type":"object","properties":{"a":{}}}`)}, {Name: "now"}}
	request.Options = provider.Options{ThinkingBudget: 2000, StopSequences: []string{"END"}}
	first := call(t, server, request)
	require.NoError(t, first.Err)
	assert.Equal(t, provider.Usage{InputTokens: 321, OutputTokens: 9}, first.Usage)

	request.Messages = append(request.Messages, first.Result.Message,
		provider.ToolResults(provider.ToolResult{ID: "t1", Output: sample.JSON(`{"sum":1}`)}),
		provider.ToolResults(provider.ToolResult{ID: "t2", Output: eventhub.ValueOf("no clock"), IsError: true}), provider.UserMessage("And?"))
	require.NoError(t, call(t, server, request).Err)
	seen := server.Seen()[1]
	assert.Equal(t, []string{"made-up", "2023-06-01", "application/json"},
		[]string{seen.Header.Get("X-Api-Key"), seen.Header.Get("Anthropic-Version"), seen.Header.Get("Content-Type")})
	assert.JSONEq(t, `{"model":"m","stream":true,"max_tokens":10192,"system":"Be brief.","stop_sequences":["END"],
		"thinking":{"type":"enabled","budget_tokens":2000},
		"tools":[{"name":"add","description":"Adds","input_schema":{"type":"object","properties":{"a":{}}}},
			{"name":"now","input_schema":{"type":"object","properties":{}}}],
		"messages":[{"role":"user","content":[{"type":"text","text":"Go"}]},
			{"role":"assistant","content":[{"type":"thinking","thinking":"Hm","signature":"SIG"},{"type":"redacted_thinking","data":"HIDDEN"},
				{"type":"thinking","thinking":"","signature":"ONLY"},{"type":"server_tool_use","id":"s1","name":"find","input":{"q":1}},
				{"type":"future","data":[1]},{"type":"tool_use","id":"t1","name":"add","input":{"a":1}},{"type":"tool_use","id":"t2","name":"now","input":{}}]},
			{"role":"user","content":[{"type":"tool_result","tool_use_id":"t1","content":"{\"sum\":1}"},
				{"type":"tool_result","tool_use_id":"t2","content":"no clock","is_error":true},{"type":"text","text":"And?"}]}]}`, seen.Body)
}

func TestOptionsAreSentOnlyWhenSet(t *testing.T) {
	request := modeltest.Ask("Go")
	assert.Len(t, sent(t, request), 4)
	request.Options = provider.Options{MaxTokens: 5, Temperature: new(0.0), Effort: "low", Extra: sample.JSON(`{"top_k":3,"messages":null,"model":"n"}`)}
	assert.JSONEq(t, `{"model":"n","stream":true,"max_tokens":5,"temperature":0,"top_k":3,"thinking":{"type":"adaptive","display":"summarized"},"output_config":{"effort":"low"}}`,
		eventhub.ValueOf(sent(t, request)).String())
}

func TestWhatTheAPIWouldRefuseIsLeftOut(t *testing.T) {
	request := modeltest.Ask("a")
	request.Messages = append(request.Messages,
		provider.Message{Role: provider.RoleAssistant, Parts: []provider.Part{{Kind: provider.PartThinking, Text: "unsigned"}}}, provider.UserMessage("b"))
	assert.JSONEq(t, `[{"role":"user","content":[{"type":"text","text":"a"},{"type":"text","text":"b"}]}]`, sent(t, request)["messages"].String())
	require.ErrorContains(t, call(t, modeltest.Serve(t, done), modeltest.Ask(" ")).Err, "every message is empty")
}

func TestOutputSchemaIsCutToWhatTheAPIEnforces(t *testing.T) {
	request := modeltest.Ask("Go")
	request.OutputSchema = sample.JSON(`{"$schema":"x","type":"object","required":["minimum"],"properties":{
		"minimum":{"type":"integer","description":"Age.","minimum":0},
		"list":{"type":["null","array"],"minItems":1,"items":{"type":"object","properties":{"at":{"type":"string","format":"date"}}}}}}`)
	// Compared as text, because the order of properties counts.
	assert.Equal(t, sample.JSON(`{"format":{"type":"json_schema","schema":{"type":"object","required":["minimum"],"properties":{
		"minimum":{"type":"integer","description":"Age. Constraints: {\"minimum\":0}"},
		"list":{"type":["null","array"],"minItems":1,"items":{"type":"object","properties":{"at":{"type":"string","format":"date"}},"additionalProperties":false}}},
		"additionalProperties":false}}}`), sent(t, request)["output_config"])
}

func TestSchemaThatCannotBeEnforcedGoesIntoThePrompt(t *testing.T) {
	request := modeltest.Ask("Go")
	for _, schema := range []string{`{"type":"object","additionalProperties":{"type":"string"}}`, `{"type":"object"}`, `{"type":"array","items":true}`, `{"anyOf":[{"type":"null"},{}]}`} {
		request.OutputSchema = sample.JSON(schema)
		body := sent(t, request)
		assert.NotContains(t, body, "output_config")
		var system string
		require.NoError(t, body["system"].Decode(&system))
		assert.Contains(t, system, schema)
	}

	request.OutputSchema = sample.JSON(`{"type":"string"}`)
	server := modeltest.Serve(t, modeltest.Reply(400, `{"error":{"message":"this model does not support output_config.format"}}`))
	require.ErrorIs(t, call(t, server, request).Err, provider.ErrInvalidRequest)
	require.Len(t, server.Seen(), 2)
	assert.Contains(t, server.Seen()[1].Body, "JSON Schema")
	assert.NotContains(t, server.Seen()[1].Body, "output_config")
}

func TestStreamOutOfOrderIsABadResponse(t *testing.T) {
	for _, events := range [][]string{
		{`{"type":"content_block_delta","index":0,"delta":{"text":"a"}}`},
		{`{"type":"content_block_start","index":0}`},
		{`{"type":"content_block_start","index":0,"content_block":{"type":"text","text":"a"}}`, `{"type":"message_start"}`},
	} {
		server := modeltest.Serve(t, modeltest.Stream(modeltest.Events(append(events, ending)...)))
		require.ErrorIs(t, call(t, server, modeltest.Ask("Go")).Err, provider.ErrBadResponse)
	}
}
