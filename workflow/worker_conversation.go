package workflow

import (
	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider"
)

// conversation is a job's exchange with its model so far. It is a fold over the job's
// events, so a resumed job sends the same request as one that was never interrupted.
// Recordings are found by a request's hash, so the messages made here must not change.
type conversation struct {
	// request has all messages so far. It is ready to send when pendingCalls is empty.
	request provider.Request
	turns   int
	usage   eventhub.Usage

	// pendingCalls are the tool calls of the last turn that have no result yet.
	pendingCalls []provider.ToolCall
	// called is the tool:called of the first pending call, or zero if it has none yet.
	called eventhub.Envelope
	// results are those of the last turn's calls so far.
	results []provider.ToolResult
}

// fold moves the conversation past one of its job's events.
func (c *conversation) fold(env eventhub.Envelope) {
	switch event := env.Event.(type) {
	case eventhub.Custom: // A job's only Custom events are turns.
		t, _ := decode[turn](event.Data) // The provider refuses the request that a damaged turn leaves.
		c.addTurn(t)
	case eventhub.ToolCalled:
		c.called = env
	case eventhub.ToolResult:
		c.addResult(event)
	default:
	}
}

// addTurn adds the model's message, and the reason if that was refused as an output.
func (c *conversation) addTurn(t turn) {
	c.turns++
	c.addUsage(t.Usage)
	c.pendingCalls = t.Message.ToolCalls()
	c.results = nil

	if t.Rejected == "" {
		c.addMessage(t.Message)
		return
	}
	if t.Message.Text() != "" {
		c.addMessage(t.Message)
	}
	c.addMessage(provider.UserMessage("That answer was refused: " + t.Rejected + "\nAnswer again."))
}

// addResult settles the first pending call. After the last, all the turn's results go
// into one message.
func (c *conversation) addResult(result eventhub.ToolResult) {
	c.results = append(c.results, provider.ToolResult{ID: result.ToolID, Output: result.Output, IsError: result.IsError})
	c.called = eventhub.Envelope{}
	if len(c.pendingCalls) > 0 {
		c.pendingCalls = c.pendingCalls[1:]
	}
	if len(c.pendingCalls) == 0 {
		c.addMessage(provider.ToolResults(c.results...))
	}
}

func (c *conversation) addMessage(message provider.Message) {
	c.request.Messages = append(c.request.Messages, message)
}

func (c *conversation) addUsage(usage eventhub.Usage) {
	c.usage.InputTokens += usage.InputTokens
	c.usage.OutputTokens += usage.OutputTokens
}
