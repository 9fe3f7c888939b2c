package provider_test

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/provider"
)

func hash(t *testing.T, request provider.Request) string {
	t.Helper()
	sum, err := provider.Hash(says().Info(), request)
	require.NoError(t, err)
	return sum
}

func fullRequest() provider.Request {
	return provider.Request{
		System: "s",
		Messages: []provider.Message{
			provider.UserMessage("a<b"),
			{Role: provider.RoleAssistant, Parts: []provider.Part{
				{Kind: provider.PartThinking, Text: "t", Signature: "g", Data: sample.JSON(`["&"]`)},
				{Kind: provider.PartToolCall, Call: provider.ToolCall{ID: "1", Name: "f", Input: sample.JSON(`{"z":9007199254740993,"a":"<\\u003c"}`)}},
			}},
			provider.ToolResults(provider.ToolResult{ID: "1", Output: eventhub.ValueOf(">"), IsError: true}),
		},
		Tools:        []provider.Tool{{Name: "g"}, {Name: "f", Description: "d", Schema: sample.JSON(`{"properties":{"x":{}}}`)}},
		OutputSchema: sample.JSON(`{"type":"object","properties":{"title":{}}}`),
		Options: provider.Options{
			MaxTokens: 1, Temperature: new(0.0), TopP: new(0.5), StopSequences: []string{"."}, ThinkingBudget: 2, Effort: "low", Extra: sample.JSON(`{"seed":3}`),
		},
	}
}

// Users commit hashes, so a change to this text breaks their recordings.
func TestCanonicalFormIsFixed(t *testing.T) {
	const canonical = `{"messages":[{"parts":[{"kind":"text","text":"a<b"}],"role":"user"},` +
		`{"parts":[{"data":["&"],"kind":"thinking","signature":"g","text":"t"},` +
		`{"call":{"id":"1","input":{"a":"<\\u003c","z":9007199254740993},"name":"f"},"kind":"toolCall"}],"role":"assistant"},` +
		`{"parts":[{"kind":"toolResult","result":{"id":"1","isError":true,"output":">"}}],"role":"user"}],"model":"script",` +
		`"options":{"effort":"low","extra":{"seed":3},"maxTokens":1,"stopSequences":["."],"temperature":0,"thinkingBudget":2,"topP":0.5},` +
		`"outputSchema":{"properties":{"title":{}},"type":"object"},"provider":"scripted","system":"s",` +
		`"tools":[{"description":"d","name":"f","schema":{"properties":{"x":{}}}},{"name":"g"}]}`
	assert.Equal(t, fmt.Sprintf("%x", sha256.Sum256([]byte(canonical))), hash(t, fullRequest()))
}

func TestSchemasThatDifferInAFieldNameHashDifferently(t *testing.T) {
	output, tool := fullRequest(), fullRequest()
	output.OutputSchema = sample.JSON(`{"type":"object","properties":{"name":{}}}`)
	tool.Tools[1].Schema = sample.JSON(`{"properties":{"y":{}}}`)
	assert.NotEqual(t, hash(t, fullRequest()), hash(t, output))
	assert.NotEqual(t, hash(t, fullRequest()), hash(t, tool))
}

func TestHashIgnoresOrderAndSpelling(t *testing.T) {
	request := fullRequest()
	request.OutputSchema = sample.JSON(`{ "properties": {"t\u0069tle": {}}, "type": "object" }`)
	request.Tools[0], request.Tools[1] = request.Tools[1], request.Tools[0]
	assert.Equal(t, hash(t, fullRequest()), hash(t, request))

	request = fullRequest()
	hash(t, request)
	assert.Equal(t, fullRequest(), request, "hashing must not sort the caller's tools")
}

func TestMessagesSurviveEncodingJSON(t *testing.T) {
	messages := fullRequest().Messages
	messages = append(messages, provider.AssistantMessage("half \xf0\x9f, nul \x00, \u2028"),
		provider.ToolResults(provider.ToolResult{ID: "2", Output: eventhub.ValueOf("\u2028&")}, provider.ToolResult{ID: "3"}))
	text, err := json.Marshal(messages)
	require.NoError(t, err)
	var back []provider.Message
	require.NoError(t, json.Unmarshal(text, &back))
	assert.Equal(t, messages, back)
}

func TestWrongRequestIsRefusedWithItsCause(t *testing.T) {
	for cause, spoil := range map[string]func(*provider.Request){
		"no messages":                       func(r *provider.Request) { r.Messages = nil },
		`Messages[0]: the role is "system"`: func(r *provider.Request) { r.Messages[0].Role = "system" },
		`unknown kind ""`:                   func(r *provider.Request) { r.Messages[0].Parts[0].Kind = "" },
		`needs the role "user"`:             func(r *provider.Request) { r.Messages[2].Role = provider.RoleAssistant },
		"not followed by its result":        func(r *provider.Request) { r.Messages[2] = provider.UserMessage("go on") },
		"answers no open tool call":         func(r *provider.Request) { r.Messages[2].Parts[0].Result.ID = "2" },
		"unsupported type: chan":            func(r *provider.Request) { r.Messages[2].Parts[0].Result.Output = eventhub.ValueOf(make(chan int)) },
		"Tools[0] has no name":              func(r *provider.Request) { r.Tools[0].Name = "" },
		`two tools are named "f"`:           func(r *provider.Request) { r.Tools[0].Name = "f" },
		"OutputSchema is not a JSON object": func(r *provider.Request) { r.OutputSchema = eventhub.ValueOf(`{}`) },
		"cannot be negative":                func(r *provider.Request) { r.Options.MaxTokens = -1 },
		"cannot be NaN":                     func(r *provider.Request) { r.Options.TopP = new(math.NaN()) },
	} {
		request := fullRequest()
		spoil(&request)
		wrapped := recorder(t, eventhub.NewMemoryStore(), provider.Playback).Wrap(says())
		for _, p := range []provider.Provider{says("a"), wrapped, vendors[0].canned(t, ""), vendors[1].canned(t, "")} {
			err := read(t, p.Stream(t.Context(), request)).Err
			require.ErrorIs(t, err, provider.ErrInvalidRequest, cause)
			require.ErrorContains(t, err, cause)
		}
	}
}
