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

// event is the data of any event of the stream. Its Type says which other fields are set.
type event struct {
	Type string `json:"type"`
	// Index is the number of the content block that the event starts or adds to.
	Index   int `json:"index"`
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

// usage has the running totals of tokens. An event may leave some of them out. Input
// does not include the tokens that were written to the cache or read from it.
type usage struct {
	Input      int64 `json:"input_tokens"`
	CacheWrite int64 `json:"cache_creation_input_tokens"`
	CacheRead  int64 `json:"cache_read_input_tokens"`
	Output     int64 `json:"output_tokens"`
}

// stopReasons translates the API's stop_reason. Any other is [provider.StopOther].
var stopReasons = map[string]provider.StopReason{
	"end_turn":                      provider.StopEnd,
	"stop_sequence":                 provider.StopEnd,
	"tool_use":                      provider.StopToolCalls,
	"max_tokens":                    provider.StopMaxTokens,
	"model_context_window_exceeded": provider.StopMaxTokens,
	"refusal":                       provider.StopRefusal,
}

// decoder is the half of a [remote.Exchange] that reads the stream of one call.
type decoder struct {
	// blocks has the content blocks that have started, by their index.
	blocks map[int]*remote.Block
	// usage has the latest total of each kind that the server has reported.
	usage usage
	// stopped is set by message_stop, the last event of a whole stream.
	stopped bool
}

// Decode implements [remote.Exchange]. It ignores the kinds of event that it does not
// know, as the API asks.
func (d *decoder) Decode(data []byte, answer *remote.Answer) (last bool, err error) {
	if string(data) == remote.Done { // a gateway may end the stream in OpenAI's way
		return true, nil
	}
	var e event
	if err := json.Unmarshal(data, &e); err != nil {
		return false, remote.MalformedEvent(err)
	}
	if e.Error != nil {
		return false, remote.StreamError(data)
	}
	switch e.Type {
	case "message_start":
		if len(d.blocks) > 0 {
			return false, remote.MalformedEvent(errors.New("a second message starts inside the first"))
		}
		answer.Usage = d.updateUsage(e.Message.Usage)
	case "content_block_start":
		return false, d.startBlock(e, answer)
	case "content_block_delta":
		block := d.blocks[e.Index]
		if block == nil {
			return false, remote.MalformedEvent(fmt.Errorf("block %d has a delta but no start", e.Index))
		}
		// A delta sets only the one field that suits its block.
		block.Write(cmp.Or(e.Delta.Text, e.Delta.Thinking, e.Delta.PartialJSON))
		block.Signature += e.Delta.Signature
	case "message_delta":
		if raw := e.Delta.StopReason; raw != "" {
			answer.Stop = provider.Stop{Reason: cmp.Or(stopReasons[raw], provider.StopOther), Raw: raw}
		}
		answer.Usage = d.updateUsage(e.Usage)
	case "message_stop":
		d.stopped = true
	}
	return d.stopped, nil
}

// Finish implements [remote.Exchange]. A whole answer has a stop reason and a message_stop.
func (d *decoder) Finish(answer *remote.Answer) bool {
	return d.stopped && answer.Stop.Raw != ""
}

// updateUsage takes over the totals that an event reports, and returns the usage so far.
func (d *decoder) updateUsage(reported usage) provider.Usage {
	d.usage.Input = cmp.Or(reported.Input, d.usage.Input)
	d.usage.CacheWrite = cmp.Or(reported.CacheWrite, d.usage.CacheWrite)
	d.usage.CacheRead = cmp.Or(reported.CacheRead, d.usage.CacheRead)
	d.usage.Output = cmp.Or(reported.Output, d.usage.Output)
	return provider.Usage{
		InputTokens:  d.usage.Input + d.usage.CacheWrite + d.usage.CacheRead,
		OutputTokens: d.usage.Output,
	}
}

// startBlock adds the block of a content_block_start event to the answer.
func (d *decoder) startBlock(e event, answer *remote.Answer) error {
	part, firstPiece, err := decodeBlock(e.Block)
	if err != nil {
		return remote.MalformedEvent(err)
	}
	if d.blocks == nil {
		d.blocks = map[int]*remote.Block{}
	}
	block := answer.Open(part)
	d.blocks[e.Index] = block
	block.Write(firstPiece)
	return nil
}

// decodeBlock returns the part that a content block starts, and any text or thinking that
// comes with its start. A block of an unknown type becomes an opaque part.
func decodeBlock(content eventhub.Value) (provider.Part, remote.Piece, error) {
	var start struct {
		Type, ID, Name, Signature, Data string
		Text, Thinking                  remote.Piece
		Input                           eventhub.Value
	}
	// The error counts only for the known types of block, since another type may use
	// the same names for other kinds of value.
	decodeErr := content.Decode(&start)

	var part provider.Part
	switch start.Type {
	case "":
		return provider.Part{}, "", errors.New("a content block has no type")
	case "text":
		part = provider.Part{Kind: provider.PartText}
	case "thinking":
		part = provider.Part{Kind: provider.PartThinking, Signature: start.Signature}
	case "redacted_thinking":
		part = provider.Part{Kind: provider.PartRedactedThinking, Signature: start.Data}
	case "tool_use":
		call := provider.ToolCall{ID: start.ID, Name: start.Name, Input: jsontext.Respell(start.Input)}
		part = provider.Part{Kind: provider.PartToolCall, Call: call}
	default:
		return provider.Part{Kind: provider.PartOpaque, Data: jsontext.Respell(content)}, "", nil
	}
	if decodeErr != nil {
		return provider.Part{}, "", decodeErr
	}
	return part, cmp.Or(start.Text, start.Thinking), nil
}
