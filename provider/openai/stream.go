package openai

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/provider/internal/jsontext"
	"github.com/eventhub-go/eventhub/provider/internal/remote"
)

type chunk struct {
	Object  string `json:"object"`
	Choices []struct {
		Index        int            `json:"index"`
		Delta        delta          `json:"delta"`
		FinishReason string         `json:"finish_reason"`
		Error        eventhub.Value `json:"error"`
	} `json:"choices"`
	Usage *struct {
		PromptTokens     int64 `json:"prompt_tokens"`
		CompletionTokens int64 `json:"completion_tokens"`
	} `json:"usage"`
	Error eventhub.Value `json:"error"`
}

type delta struct {
	Content          remote.Piece     `json:"content"`
	Refusal          remote.Piece     `json:"refusal"`
	ReasoningContent *remote.Piece    `json:"reasoning_content"`
	Reasoning        remote.Piece     `json:"reasoning"`
	ReasoningDetails []eventhub.Value `json:"reasoning_details"`
	ToolCalls        []callDelta      `json:"tool_calls"`
}

type callDelta struct {
	Index    *int   `json:"index"`
	ID       string `json:"id"`
	Function struct {
		Name      string    `json:"name"`
		Arguments arguments `json:"arguments"`
	} `json:"function"`
	ExtraContent eventhub.Value `json:"extra_content"`
}

// arguments should be a string with JSON in it. Some servers send the JSON itself.
type arguments struct{ remote.Piece }

func (a *arguments) UnmarshalJSON(data []byte) error {
	if data[0] == '{' {
		a.Piece = remote.PieceOf(string(data))
		return nil
	}
	return a.Piece.UnmarshalJSON(data)
}

var stopReasons = map[string]provider.StopReason{
	"stop":           provider.StopEnd,
	"eos":            provider.StopEnd,
	"tool_calls":     provider.StopToolCalls,
	"function_call":  provider.StopToolCalls,
	"length":         provider.StopMaxTokens,
	"model_length":   provider.StopMaxTokens,
	"content_filter": provider.StopRefusal,
}

// brokenOff are the finish reasons with which servers admit to a failure.
var brokenOff = []string{"error", "abort", "insufficient_system_resource"}

type decoder struct {
	text      *remote.Block
	reasoning reasoning
	calls     []call
	refused   bool
}

type call struct {
	*remote.Block
	index *int
}

func (d *decoder) Decode(data []byte, answer *remote.Answer) (last bool, _ error) {
	if string(data) == remote.Done {
		return true, nil
	}
	var c chunk
	if err := json.Unmarshal(data, &c); err != nil {
		return false, remote.Malformed(err)
	}
	if c.Usage != nil {
		answer.Usage = provider.Usage{InputTokens: c.Usage.PromptTokens, OutputTokens: c.Usage.CompletionTokens}
	}
	if !c.Error.IsZero() || c.Object == "error" {
		return false, remote.Failure(data)
	}
	for _, choice := range c.Choices {
		if choice.Index != 0 {
			continue
		}
		d.add(choice.Delta, answer)
		switch raw := choice.FinishReason; {
		case !choice.Error.IsZero():
			return false, remote.Failure([]byte(choice.Error.String()))
		case slices.Contains(brokenOff, raw):
			return false, &provider.Error{Kind: provider.ErrServer, Code: raw, Message: "the answer was broken off with the finish reason " + raw}
		case raw != "":
			answer.Stop = provider.Stop{Reason: cmp.Or(stopReasons[raw], provider.StopOther), Raw: raw}
		}
	}
	return false, nil
}

// Finish goes by the finish reason, since some servers send no [DONE] and some
// proxies send one after the server behind them has died.
func (d *decoder) Finish(answer *remote.Answer) bool {
	if answer.Stop.Raw == "" {
		return false
	}
	if d.reasoning.finish(); d.refused {
		answer.Stop.Reason = provider.StopRefusal
	}
	return true
}

func (d *decoder) add(next delta, answer *remote.Answer) {
	d.reasoning.add(next, answer)
	if text := next.Content + next.Refusal; text != "" {
		if d.text == nil {
			d.text = answer.Open(provider.Part{Kind: provider.PartText})
		}
		d.text.Write(text)
		d.refused = d.refused || next.Refusal != ""
	}
	for _, piece := range next.ToolCalls {
		block := d.continued(piece)
		if block == nil {
			block = answer.Open(provider.Part{Kind: provider.PartToolCall})
			d.calls = append(d.calls, call{block, piece.Index})
		}
		block.Call.ID, block.Call.Name = cmp.Or(block.Call.ID, piece.ID), cmp.Or(block.Call.Name, piece.Function.Name)
		block.Data = cmp.Or(block.Data, jsontext.Respell(piece.ExtraContent))
		block.Write(piece.Function.Arguments.Piece)
	}
}

// continued returns the call that piece adds to, or nil if it starts one. Servers
// leave out the index or the ID, give all calls the same, or repeat ID and name in
// every piece.
func (d *decoder) continued(piece callDelta) *remote.Block {
	for _, c := range slices.Backward(d.calls) {
		otherIndex := piece.Index != nil && c.index != nil && *piece.Index != *c.index
		otherID := piece.ID != "" && c.Call.ID != "" && piece.ID != c.Call.ID
		if otherIndex || otherID && (piece.Function.Name != "" || piece.Index == nil) {
			continue
		}
		if name := piece.Function.Name; name != "" && c.Call.Name != "" {
			opens := piece.Function.Arguments.Piece != "" || piece.ID == ""
			if name != c.Call.Name || opens && isWhole(c.Written()) {
				return nil
			}
		}
		return c.Block
	}
	return nil
}

func isWhole(arguments string) bool {
	return strings.HasSuffix(strings.TrimSpace(arguments), "}") && json.Valid([]byte(arguments))
}
