package openai

import (
	"cmp"
	"encoding/json"
	"slices"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/provider/internal/remote"
)

// chunk is the data of one event of the stream. Servers report an error in any of three
// places: in Error, in the Error of a choice, or as a chunk whose Object is "error".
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

// delta is what a chunk adds to the answer. See reasoning.go for the three fields of thinking.
type delta struct {
	Content          remote.Piece     `json:"content"`
	Refusal          remote.Piece     `json:"refusal"`
	ReasoningContent *remote.Piece    `json:"reasoning_content"`
	Reasoning        remote.Piece     `json:"reasoning"`
	ReasoningDetails []eventhub.Value `json:"reasoning_details"`
	ToolCalls        []callDelta      `json:"tool_calls"`
}

// stopReasons translates a finish_reason. Any other is [provider.StopOther].
var stopReasons = map[string]provider.StopReason{
	"stop":           provider.StopEnd,
	"eos":            provider.StopEnd,
	"tool_calls":     provider.StopToolCalls,
	"function_call":  provider.StopToolCalls,
	"length":         provider.StopMaxTokens,
	"model_length":   provider.StopMaxTokens,
	"content_filter": provider.StopRefusal,
}

// failureReasons are the finish reasons with which servers report that they have failed.
var failureReasons = []string{"error", "abort", "insufficient_system_resource"}

// decoder is the half of a [remote.Exchange] that reads the stream of one call. The format
// has no blocks, so all text becomes one part and all thinking another.
type decoder struct {
	// text is nil until the first text arrives.
	text      *remote.Block
	reasoning reasoning
	calls     toolCalls
	// refused is set if any of the text came as a refusal.
	refused bool
}

// Decode implements [remote.Exchange]. A finish reason does not end the stream, because
// the usage comes in a chunk after it.
func (d *decoder) Decode(data []byte, answer *remote.Answer) (last bool, err error) {
	if string(data) == remote.Done {
		return true, nil
	}
	var c chunk
	if err := json.Unmarshal(data, &c); err != nil {
		return false, remote.MalformedEvent(err)
	}
	if c.Usage != nil {
		answer.Usage = provider.Usage{InputTokens: c.Usage.PromptTokens, OutputTokens: c.Usage.CompletionTokens}
	}
	if !c.Error.IsZero() || c.Object == "error" {
		return false, remote.StreamError(data)
	}
	for _, choice := range c.Choices {
		if choice.Index != 0 { // Options.Extra may have asked for several answers
			continue
		}
		d.addDelta(choice.Delta, answer)
		if !choice.Error.IsZero() {
			return false, remote.StreamError([]byte(choice.Error.String()))
		}
		raw := choice.FinishReason
		if slices.Contains(failureReasons, raw) {
			message := "the answer was broken off with the finish reason " + raw
			return false, &provider.Error{Kind: provider.ErrServer, Code: raw, Message: message}
		}
		if raw != "" {
			answer.Stop = provider.Stop{Reason: cmp.Or(stopReasons[raw], provider.StopOther), Raw: raw}
		}
	}
	return false, nil
}

// Finish implements [remote.Exchange]. An answer is whole if it has a finish reason. The
// [DONE] event proves nothing: some servers send none, and some proxies send one after
// the server behind them has died.
func (d *decoder) Finish(answer *remote.Answer) bool {
	if answer.Stop.Raw == "" {
		return false
	}
	d.reasoning.finish()
	if d.refused {
		answer.Stop.Reason = provider.StopRefusal
	}
	return true
}

// addDelta adds the thinking, the text and the tool calls of a delta to the answer.
func (d *decoder) addDelta(next delta, answer *remote.Answer) {
	d.reasoning.add(next, answer)
	if text := next.Content + next.Refusal; text != "" {
		if d.text == nil {
			d.text = answer.Open(provider.Part{Kind: provider.PartText})
		}
		d.text.Write(text)
	}
	if next.Refusal != "" {
		d.refused = true
	}
	for _, piece := range next.ToolCalls {
		d.calls.add(piece, answer)
	}
}
