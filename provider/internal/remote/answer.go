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

// Answer assembles a message, and yields its deltas on the way.
type Answer struct {
	Stop  provider.Stop
	Usage provider.Usage

	blocks    []*Block
	yield     func(provider.Event, error) bool
	abandoned bool
}

// Block is a part in the making. What is written to it becomes its text, or the
// input of the tool call that it is or holds.
type Block struct {
	provider.Part
	answer  *Answer
	written joiner
}

// Open adds a part to the message.
func (a *Answer) Open(part provider.Part) *Block {
	block := &Block{Part: part, answer: a}
	a.blocks = append(a.blocks, block)
	return block
}

// Write adds a delta.
func (b *Block) Write(piece Piece) { b.announce(b.written.add(piece)) }

// Written returns the whole characters so far.
func (b *Block) Written() string { return b.written.whole.String() }

func (b *Block) announce(delta string) {
	switch {
	case delta == "":
	case b.Kind == provider.PartText:
		b.answer.emit(provider.TextDelta{Delta: delta})
	case b.Kind == provider.PartThinking:
		b.answer.emit(provider.ThinkingDelta{Delta: delta})
	}
}

func (a *Answer) emit(event provider.Event) {
	a.abandoned = a.abandoned || !a.yield(event, nil)
}

// complete yields the end of a good stream, or returns why the answer is unusable.
func (a *Answer) complete() error {
	message := provider.Message{Role: provider.RoleAssistant}
	taken := map[string]bool{"": true}
	for i, block := range a.blocks {
		block.announce(block.written.flush())
		interrupted := a.Stop.Reason == provider.StopMaxTokens || a.Stop.Reason == provider.StopRefusal
		keep, err := block.close(interrupted, i == len(a.blocks)-1)
		if err != nil {
			return err
		}
		if block.Kind == provider.PartToolCall {
			if taken[block.Call.ID] {
				block.Call.ID = "call_" + rand.Text()
			}
			taken[block.Call.ID] = true
		}
		if keep {
			message.Parts = append(message.Parts, block.Part)
		}
	}
	for _, call := range message.ToolCalls() {
		// Several compatible servers say "stop" after tool calls.
		if a.emit(call); a.Stop.Reason == provider.StopEnd {
			a.Stop.Reason = provider.StopToolCalls
		}
	}
	a.emit(a.Stop)
	a.emit(a.Usage)
	a.emit(provider.Result{Message: message, Stop: a.Stop, Usage: a.Usage})
	return nil
}

// close finishes the part, and reports whether it belongs in the message.
func (b *Block) close(interrupted, last bool) (keep bool, _ error) {
	if b.Kind != provider.PartToolCall && b.Kind != provider.PartOpaque {
		b.Text = b.Written()
		return b.Text != "" || b.Signature != "" || !b.Data.IsZero(), nil
	}
	var input eventhub.Value
	if text := strings.TrimSpace(b.Written()); text != "" {
		input = jsontext.Parse(text)
	}
	switch {
	case interrupted && (input.Err() != nil || last && input.IsZero() && b.Kind == provider.PartToolCall):
		return false, nil
	case input.Err() != nil:
		return false, &provider.Error{Kind: provider.ErrBadResponse, Message: fmt.Sprintf("the input for tool %q is not JSON: %s", b.Call.Name, b.Written())}
	case b.Kind == provider.PartToolCall && b.Call.Name == "":
		return false, &provider.Error{Kind: provider.ErrBadResponse, Message: "a tool call has no name"}
	case b.Kind == provider.PartToolCall:
		b.Call.Input = cmp.Or(input, b.Call.Input, eventhub.ValueOf(struct{}{}))
	case !input.IsZero():
		members, _ := jsontext.ObjectOf(b.Data)
		members.Set("input", input)
		b.Data = eventhub.ValueOf(members)
	}
	return true, nil
}

// fail yields what is known of a broken stream, since its tokens are billed, and err.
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
