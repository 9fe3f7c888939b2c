package remote

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/provider/internal/jsontext"
)

// Answer assembles the message of one call, and yields its deltas on the way. Only the
// goroutine of the call uses it.
type Answer struct {
	// The decoder sets Stop and Usage when the server reports them.
	Stop  provider.Stop
	Usage provider.Usage

	blocks []*Block
	yield  func(provider.Event, error) bool
	// abandoned is set when the caller has left its loop. After that, yield must never
	// be called again.
	abandoned bool
}

// Block is a part of the message that is still arriving. What is written to a tool call
// or an opaque part is the JSON of its input, and what is written to any other part is
// its text. The decoder sets the remaining fields of the part itself.
type Block struct {
	provider.Part
	answer  *Answer
	written textBuilder
}

// Open adds a part to the end of the message.
func (a *Answer) Open(part provider.Part) *Block {
	block := &Block{Part: part, answer: a}
	a.blocks = append(a.blocks, block)
	return block
}

// Write adds a piece to the block. In text or thinking, the characters that the piece
// completes are yielded at once.
func (b *Block) Write(piece Piece) {
	delta := b.written.add(piece)
	b.emitDelta(delta)
}

// Written returns the whole characters that have been written so far.
func (b *Block) Written() string { return b.written.whole.String() }

// emitDelta yields new text or thinking. The other kinds of part have no deltas.
func (b *Block) emitDelta(delta string) {
	if delta == "" {
		return
	}
	switch b.Kind {
	case provider.PartText:
		b.answer.emit(provider.TextDelta{Delta: delta})
	case provider.PartThinking:
		b.answer.emit(provider.ThinkingDelta{Delta: delta})
	}
}

// emit yields an event, unless the caller has left its loop.
func (a *Answer) emit(event provider.Event) {
	if a.abandoned {
		return
	}
	if !a.yield(event, nil) {
		a.abandoned = true
	}
}

// complete ends a stream that has arrived whole: it yields the tool calls, the stop,
// the usage and the result. If the answer is unusable, it yields none of those and
// returns the reason.
func (a *Answer) complete() error {
	message, err := a.assemble()
	if err != nil {
		return err
	}
	calls := message.ToolCalls()
	// Several compatible servers say "stop" after tool calls.
	if len(calls) > 0 && a.Stop.Reason == provider.StopEnd {
		a.Stop.Reason = provider.StopToolCalls
	}
	for _, call := range calls {
		a.emit(call)
	}
	a.emit(a.Stop)
	a.emit(a.Usage)
	a.emit(provider.Result{Message: message, Stop: a.Stop, Usage: a.Usage})
	return nil
}

// fail ends a stream with err. It first yields the stop and the usage if they are
// known, since the tokens of a failed call are billed too.
func (a *Answer) fail(err error) {
	if a.Stop != (provider.Stop{}) {
		a.emit(a.Stop)
	}
	if a.Usage != (provider.Usage{}) {
		a.emit(a.Usage)
	}
	if !a.abandoned {
		a.yield(nil, err)
	}
}

// assemble finishes the blocks, and returns the message of those that are worth keeping.
func (a *Answer) assemble() (provider.Message, error) {
	message := provider.Message{Role: provider.RoleAssistant}
	usedIDs := map[string]bool{}
	for _, block := range a.blocks {
		keep, err := block.finish()
		if err != nil {
			return provider.Message{}, err
		}
		if block.Kind == provider.PartToolCall {
			// A result names its call by the ID, but some servers omit or repeat IDs.
			if block.Call.ID == "" || usedIDs[block.Call.ID] {
				block.Call.ID = "call_" + rand.Text()
			}
			usedIDs[block.Call.ID] = true
		}
		if keep {
			message.Parts = append(message.Parts, block.Part)
		}
	}
	return message, nil
}

// finish moves what was written into the part, and reports whether the part belongs in
// the message.
func (b *Block) finish() (keep bool, err error) {
	b.emitDelta(b.written.flush())
	if b.Kind == provider.PartToolCall || b.Kind == provider.PartOpaque {
		return b.finishInput()
	}
	b.Text = b.Written()
	isEmpty := b.Text == "" && b.Signature == "" && b.Data.IsZero()
	return !isEmpty, nil
}

// finishInput is [Block.finish] for the parts whose pieces are the JSON of an input.
func (b *Block) finishInput() (keep bool, err error) {
	var input eventhub.Value
	if text := strings.TrimSpace(b.Written()); text != "" {
		input = jsontext.Parse(text)
	}
	if b.wasCutShort(input) {
		return false, nil
	}
	if input.Err() != nil {
		message := fmt.Sprintf("the input for tool %q is not JSON: %s", b.Call.Name, b.Written())
		return false, &provider.Error{Kind: provider.ErrBadResponse, Message: message}
	}

	if b.Kind == provider.PartOpaque {
		if !input.IsZero() { // the block is the use of a tool that the server runs itself
			members, _ := jsontext.ObjectOf(b.Data)
			members.Set("input", input)
			b.Data = eventhub.ValueOf(members)
		}
		return true, nil
	}
	if b.Call.Name == "" {
		return false, &provider.Error{Kind: provider.ErrBadResponse, Message: "a tool call has no name"}
	}
	// A server may send the whole input with the start of the block, or none at all.
	b.Call.Input = cmp.Or(input, b.Call.Input, jsontext.EmptyObject)
	return true, nil
}

// wasCutShort reports whether a token limit or a refusal stopped the model before it
// had finished this block's input. Such a block is dropped, so that no half call runs.
func (b *Block) wasCutShort(input eventhub.Value) bool {
	reason := b.answer.Stop.Reason
	if reason != provider.StopMaxTokens && reason != provider.StopRefusal {
		return false
	}
	if input.Err() != nil {
		return true
	}
	// A call with no input is whole if another block follows it. If it is the last, the
	// model may have been stopped just before the input.
	isLast := b == b.answer.blocks[len(b.answer.blocks)-1]
	return isLast && b.Kind == provider.PartToolCall && input.IsZero()
}
