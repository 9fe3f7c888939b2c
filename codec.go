package eventhub

import (
	"sync"

	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/wire/jsonwire"
)

// codec lists the fields of each payload, once for encoding, decoding and
// measuring alike: its Mode says which of them a walk over the fields does. It is a
// Visitor, so the package does not compile while a type of event lacks its method.
//
// A codec comes from a pool. It belongs to one goroutine from newCodec until release.
type codec struct {
	jsonwire.Fields
	decoded Event // the result of a walk that decodes
}

const (
	required = jsonwire.Required
	optional = jsonwire.Optional
)

var codecPool = sync.Pool{New: func() any { return new(codec) }}

func newCodec(mode jsonwire.Mode) *codec {
	c, _ := codecPool.Get().(*codec)
	c.Mode = mode
	return c
}

func (c *codec) release() {
	c.Reset()
	c.decoded = nil
	codecPool.Put(c)
}

// walk encodes, decodes or measures the payload of e. For decoding, e is the zero
// value of the type to read.
func (c *codec) walk(e Event) error {
	e, err := plainEvent(e)
	if err != nil {
		return err
	}
	if e.kind() == kindCustom {
		return e.accept(c) // its payload is any JSON, not an object of known fields
	}
	c.Punctuate('{')
	_ = e.accept(c) // errors are in c.Err
	c.Punctuate('}')
	if c.Err != nil {
		return invalid.Briefly("event %q: %w", NameOf(e), withDepthLimit(c.Err))
	}
	return nil
}

// maxPayloadFraming is more bytes than the keys, numbers and punctuation of any payload.
const maxPayloadFraming = 256

// measure checks e and returns about how many bytes it holds. It refuses an event
// whose payload, as JSON, is over limit. It is on the path of every Publish, so it
// encodes e only where that is the one way to tell.
func measure(e Event, limit int) (int, error) {
	var size int
	if delta, ok := e.(TextDelta); ok {
		size = len(delta.Agent) + len(delta.Delta) // the most common event needs no codec
	} else {
		c := newCodec(jsonwire.Measuring)
		err := c.walk(e)
		size = c.Size
		c.release()
		if err != nil {
			return size, err
		}
	}

	// The JSON is longest if every byte needs an escape.
	if size*jsonwire.MaxExpansion+maxPayloadFraming <= limit {
		return size, nil
	}
	encodedSize := size // if even this is over the limit, there is no need to encode
	if size <= limit {
		payload, _ := AppendPayload(nil, e)
		encodedSize = len(payload)
	}
	if encodedSize > limit {
		return 0, invalid.Briefly("%w", tooLargeError{name: NameOf(e), size: encodedSize, limit: limit})
	}
	return size, nil
}

// value lists a field of type Value. An error that ValueOf met becomes the field's.
func (c *codec) value(key string, field *Value, p jsonwire.Presence) {
	c.Raw(key, &field.json, p)
	c.Fail(key, field.err)
}

// keepDecoded ends each Visit method. When c is decoding, it keeps the event that
// the method has filled in. It is generic so that e moves to the heap only then.
func keepDecoded[E Event](c *codec, e E) error {
	if c.Mode == jsonwire.Decoding {
		c.decoded = e
	}
	return nil
}

// Each method below lists its fields in the order in which they are written.

func (c *codec) VisitWorkflowStarted(e WorkflowStarted) error {
	c.Text("sessionId", &e.SessionID, required)
	c.Text("workflow", &e.Workflow, required)
	c.value("input", &e.Input, required)
	return keepDecoded(c, e)
}

func (c *codec) VisitWorkflowCompleted(e WorkflowCompleted) error {
	c.Text("sessionId", &e.SessionID, required)
	c.value("finalState", &e.FinalState, required)
	c.Text("exitPhase", &e.ExitPhase, optional)
	return keepDecoded(c, e)
}

func (c *codec) VisitWorkflowFailed(e WorkflowFailed) error {
	c.Text("sessionId", &e.SessionID, required)
	c.Text("error", &e.Error, required)
	c.Flag("canceled", &e.Canceled, optional)
	return keepDecoded(c, e)
}

func (c *codec) VisitWorkflowPaused(e WorkflowPaused) error {
	c.Text("sessionId", &e.SessionID, required)
	return keepDecoded(c, e)
}

func (c *codec) VisitWorkflowResumed(e WorkflowResumed) error {
	c.Text("sessionId", &e.SessionID, required)
	return keepDecoded(c, e)
}

func (c *codec) VisitPhaseEntered(e PhaseEntered) error {
	c.Text("phase", &e.Phase, required)
	c.Text("fromPhase", &e.FromPhase, optional)
	return keepDecoded(c, e)
}

func (c *codec) VisitPhaseExited(e PhaseExited) error {
	c.Text("phase", &e.Phase, required)
	c.OneOf("reason", (*string)(&e.Reason), string(ExitNext), string(ExitTerminal), string(ExitError))
	return keepDecoded(c, e)
}

func (c *codec) VisitAgentStarted(e AgentStarted) error {
	c.Text("agent", &e.Agent, required)
	c.Text("phase", &e.Phase, optional)
	c.value("context", &e.Context, optional)
	attempt := int64(e.Attempt)
	c.Integer("attempt", &attempt, optional)
	e.Attempt = int(attempt)
	return keepDecoded(c, e)
}

func (c *codec) VisitAgentCompleted(e AgentCompleted) error {
	c.Text("agent", &e.Agent, required)
	c.value("output", &e.Output, required)
	c.Integer("durationMs", &e.DurationMs, required)
	c.Object("usage", e.Usage != Usage{}, func() {
		c.Integer("inputTokens", &e.Usage.InputTokens, required)
		c.Integer("outputTokens", &e.Usage.OutputTokens, required)
	})
	return keepDecoded(c, e)
}

func (c *codec) VisitAgentFailed(e AgentFailed) error {
	c.Text("agent", &e.Agent, required)
	c.Text("error", &e.Error, required)
	c.Flag("willRetry", &e.WillRetry, optional)
	return keepDecoded(c, e)
}

func (c *codec) VisitStateUpdated(e StateUpdated) error {
	c.value("state", &e.State, optional)
	c.value("patches", &e.Patches, optional)
	c.value("inversePatches", &e.InversePatches, optional)
	return keepDecoded(c, e)
}

func (c *codec) VisitTextDelta(e TextDelta) error {
	c.Text("agent", &e.Agent, required)
	c.Text("delta", &e.Delta, required)
	return keepDecoded(c, e)
}

func (c *codec) VisitThinkingDelta(e ThinkingDelta) error {
	c.Text("agent", &e.Agent, required)
	c.Text("delta", &e.Delta, required)
	return keepDecoded(c, e)
}

func (c *codec) VisitToolCalled(e ToolCalled) error {
	c.Text("agent", &e.Agent, required)
	c.Text("toolId", &e.ToolID, required)
	c.Text("toolName", &e.ToolName, required)
	c.value("input", &e.Input, required)
	return keepDecoded(c, e)
}

func (c *codec) VisitToolResult(e ToolResult) error {
	c.Text("agent", &e.Agent, required)
	c.Text("toolId", &e.ToolID, required)
	c.value("output", &e.Output, required)
	c.Flag("isError", &e.IsError, required)
	return keepDecoded(c, e)
}

func (c *codec) VisitInputRequested(e InputRequested) error {
	c.Text("id", &e.ID, required)
	c.Text("prompt", &e.Prompt, required)
	c.OneOf("type", (*string)(&e.Type), string(InputApproval), string(InputChoice))
	c.Texts("options", &e.Options)
	return keepDecoded(c, e)
}

func (c *codec) VisitInputReceived(e InputReceived) error {
	c.Text("id", &e.ID, required)
	c.Text("value", &e.Value, required)
	// The field is on the wire exactly when the pointer is set, even if to false.
	if c.Mode == jsonwire.Decoding && c.Member("approved", optional) != "" {
		e.Approved = new(bool)
	}
	if e.Approved != nil {
		c.Flag("approved", e.Approved, required)
	}
	return keepDecoded(c, e)
}

// VisitCustom is not used for decoding: a Custom's payload has no fixed fields.
func (c *codec) VisitCustom(e Custom) error {
	c.Size += len(e.Name) + len(e.Data.json)
	if c.Mode == jsonwire.Encoding {
		c.Out = append(c.Out, e.Data.String()...)
	}
	return e.check()
}
