package anthropic

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/provider/internal/jsontext"
	"github.com/eventhub-go/eventhub/provider/internal/remote"
)

type event struct {
	Type    string `json:"type"`
	Index   int    `json:"index"`
	Message struct {
		Usage usage `json:"usage"`
	} `json:"message"`
	Block eventhub.Value `json:"content_block"`
	Delta struct {
		Text        remote.Piece `json:"text"`
		Thinking    remote.Piece `json:"thinking"`
		PartialJSON remote.Piece `json:"partial_json"`
		Signature   string       `json:"signature"`
		StopReason  string       `json:"stop_reason"`
	} `json:"delta"`
	Usage usage           `json:"usage"`
	Error *eventhub.Value `json:"error"`
}

// usage has running totals, of which an event may leave some out.
type usage struct {
	Input      int64 `json:"input_tokens"`
	CacheWrite int64 `json:"cache_creation_input_tokens"`
	CacheRead  int64 `json:"cache_read_input_tokens"`
	Output     int64 `json:"output_tokens"`
}

var stopReasons = map[string]provider.StopReason{
	"end_turn":                      provider.StopEnd,
	"stop_sequence":                 provider.StopEnd,
	"tool_use":                      provider.StopToolCalls,
	"max_tokens":                    provider.StopMaxTokens,
	"model_context_window_exceeded": provider.StopMaxTokens,
	"refusal":                       provider.StopRefusal,
}

type decoder struct {
	blocks  map[int]*remote.Block
	usage   usage
	stopped bool
}

// Decode ignores the kinds of event that it does not know, as the API asks.
func (d *decoder) Decode(data []byte, answer *remote.Answer) (last bool, _ error) {
	if string(data) == remote.Done {
		return true, nil
	}
	var e event
	if err := json.Unmarshal(data, &e); err != nil {
		return false, remote.Malformed(err)
	}
	if e.Error != nil {
		return false, remote.Failure(data)
	}
	switch e.Type {
	case "message_start":
		if len(d.blocks) > 0 {
			return false, remote.Malformed(errors.New("a second message starts inside the first"))
		}
		answer.Usage = d.count(e.Message.Usage)
	case "content_block_start":
		return false, d.open(e, answer)
	case "content_block_delta":
		block := d.blocks[e.Index]
		if block == nil {
			return false, remote.Malformed(fmt.Errorf("block %d has a delta but no start", e.Index))
		}
		block.Write(cmp.Or(e.Delta.Text, e.Delta.Thinking, e.Delta.PartialJSON))
		block.Signature += e.Delta.Signature
	case "message_delta":
		if raw := e.Delta.StopReason; raw != "" {
			answer.Stop = provider.Stop{Reason: cmp.Or(stopReasons[raw], provider.StopOther), Raw: raw}
		}
		answer.Usage = d.count(e.Usage)
	case "message_stop":
		d.stopped = true
	}
	return d.stopped, nil
}

func (d *decoder) Finish(answer *remote.Answer) bool { return d.stopped && answer.Stop.Raw != "" }

func (d *decoder) count(u usage) provider.Usage {
	d.usage = usage{
		cmp.Or(u.Input, d.usage.Input), cmp.Or(u.CacheWrite, d.usage.CacheWrite),
		cmp.Or(u.CacheRead, d.usage.CacheRead), cmp.Or(u.Output, d.usage.Output),
	}
	return provider.Usage{InputTokens: d.usage.Input + d.usage.CacheWrite + d.usage.CacheRead, OutputTokens: d.usage.Output}
}

func (d *decoder) open(e event, answer *remote.Answer) error {
	var start struct {
		Type, ID, Name, Signature, Data string
		Text, Thinking                  remote.Piece
		Input                           eventhub.Value
	}
	// A kind of block that is not known may give these names other types.
	err := e.Block.Decode(&start)
	var part provider.Part
	switch start.Type {
	case "":
		err = errors.New("a content block has no type")
	case "text":
		part.Kind = provider.PartText
	case "thinking":
		part = provider.Part{Kind: provider.PartThinking, Signature: start.Signature}
	case "redacted_thinking":
		part = provider.Part{Kind: provider.PartRedactedThinking, Signature: start.Data}
	case "tool_use":
		part = provider.Part{Kind: provider.PartToolCall, Call: provider.ToolCall{ID: start.ID, Name: start.Name, Input: jsontext.Respell(start.Input)}}
	default:
		part, start.Text, start.Thinking, err = provider.Part{Kind: provider.PartOpaque, Data: jsontext.Respell(e.Block)}, "", "", nil
	}
	if err != nil {
		return remote.Malformed(err)
	}
	if d.blocks == nil {
		d.blocks = map[int]*remote.Block{}
	}
	d.blocks[e.Index] = answer.Open(part)
	d.blocks[e.Index].Write(cmp.Or(start.Text, start.Thinking))
	return nil
}
