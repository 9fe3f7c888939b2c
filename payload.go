package eventhub

import (
	"sync"

	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/wire/jsonwire"
)

// AppendPayload appends the JSON of e alone: the "payload" of the wire format.
// With [NameOf] and [ParsePayload] it is what a [Store] needs to keep an event.
// On an error it returns dst as it was.
func AppendPayload(dst []byte, e Event) ([]byte, error) {
	c := newCodec(jsonwire.Encoding)
	defer c.release()
	c.Out = dst
	if err := c.run(e); err != nil {
		return dst, err
	}
	return c.Out, nil
}

// ParsePayload returns the event with the given wire name and JSON payload. A
// name that is not built in gives a [Custom].
func ParsePayload(name, payload string) (Event, error) {
	k := kindNamed(name)
	if k == kindCustom {
		custom := Custom{Name: name, Data: parseValue(payload)}
		if err := custom.check(); err != nil {
			return nil, err
		}
		return custom, nil
	}
	c := newCodec(jsonwire.Decoding)
	defer c.release()
	c.Split(payload, maxDepth)
	if err := c.run(kinds[k].zero); err != nil {
		return nil, err
	}
	return c.decoded, nil
}

// measure checks e and returns about how many bytes it holds. It encodes e
// only where that is the one way to tell whether its payload is over the limit.
func measure(e Event, limit int) (size int, err error) {
	if delta, ok := e.(TextDelta); ok {
		size = len(delta.Agent) + len(delta.Delta)
	} else {
		c := newCodec(jsonwire.Measuring)
		err, size = c.run(e), c.Size
		c.release()
	}
	const framing = 256 // more than the keys and numbers of any payload
	if err != nil || size*jsonwire.MaxExpansion+framing <= limit {
		return size, err
	}
	encoded := size
	if size <= limit {
		payload, _ := AppendPayload(nil, e)
		encoded = len(payload)
	}
	if encoded > limit {
		return 0, invalid.Briefly("%w", tooLargeError{NameOf(e), encoded, limit})
	}
	return size, nil
}

func (e Custom) check() error {
	switch k := kindNamed(e.Name); {
	case e.Name == "":
		return invalid.Briefly("a Custom event needs a name")
	case k != kindCustom:
		return invalid.Briefly("the name %q is reserved for %T", e.Name, kinds[k].zero)
	case e.Data.err != nil:
		return invalid.Briefly("event %q: %w", e.Name, e.Data.err)
	}
	return checkLabel("event name", e.Name, maxLabel)
}

// codec lists the fields of each payload, once for encoding, decoding and
// measuring alike. It is a Visitor, so the package does not compile while a type
// of event lacks its method.
type codec struct {
	jsonwire.Fields
	decoded Event
}

const required, optional = jsonwire.Required, jsonwire.Optional

var codecs = sync.Pool{New: func() any { return new(codec) }}

func newCodec(mode jsonwire.Mode) *codec {
	c, _ := codecs.Get().(*codec)
	c.Mode = mode
	return c
}

func (c *codec) release() {
	c.Reset()
	c.decoded = nil
	codecs.Put(c)
}

// run passes over the payload of e.
func (c *codec) run(e Event) error {
	e, err := plainEvent(e)
	if err != nil {
		return err
	}
	if e.kind() == kindCustom {
		return e.accept(c)
	}
	c.Punctuate('{')
	_ = e.accept(c) // errors are in c.Err
	c.Punctuate('}')
	if c.Err != nil {
		return invalid.Briefly("event %q: %w", NameOf(e), explainDepth(c.Err))
	}
	return nil
}

func (c *codec) value(key string, field *Value, p jsonwire.Presence) {
	c.Raw(key, &field.json, p)
	c.Fail(key, field.err)
}

// visited hands the filled-in event to a decoder. Being generic, it puts e on
// the heap only then.
func visited[E Event](c *codec, e E) error {
	if c.Mode == jsonwire.Decoding {
		c.decoded = e
	}
	return nil
}

func (c *codec) VisitWorkflowStarted(e WorkflowStarted) error {
	c.Text("sessionId", &e.SessionID, required)
	c.Text("workflow", &e.Workflow, required)
	c.value("input", &e.Input, required)
	return visited(c, e)
}

func (c *codec) VisitWorkflowCompleted(e WorkflowCompleted) error {
	c.Text("sessionId", &e.SessionID, required)
	c.value("finalState", &e.FinalState, required)
	c.Text("exitPhase", &e.ExitPhase, optional)
	return visited(c, e)
}

func (c *codec) VisitWorkflowFailed(e WorkflowFailed) error {
	c.Text("sessionId", &e.SessionID, required)
	c.Text("error", &e.Error, required)
	c.Flag("canceled", &e.Canceled, optional)
	return visited(c, e)
}

func (c *codec) VisitWorkflowPaused(e WorkflowPaused) error {
	c.Text("sessionId", &e.SessionID, required)
	return visited(c, e)
}

func (c *codec) VisitWorkflowResumed(e WorkflowResumed) error {
	c.Text("sessionId", &e.SessionID, required)
	return visited(c, e)
}

func (c *codec) VisitPhaseEntered(e PhaseEntered) error {
	c.Text("phase", &e.Phase, required)
	c.Text("fromPhase", &e.FromPhase, optional)
	return visited(c, e)
}

func (c *codec) VisitPhaseExited(e PhaseExited) error {
	c.Text("phase", &e.Phase, required)
	c.OneOf("reason", (*string)(&e.Reason), string(ExitNext), string(ExitTerminal), string(ExitError))
	return visited(c, e)
}

func (c *codec) VisitAgentStarted(e AgentStarted) error {
	c.Text("agent", &e.Agent, required)
	c.Text("phase", &e.Phase, optional)
	c.value("context", &e.Context, optional)
	attempt := int64(e.Attempt)
	c.Integer("attempt", &attempt, optional)
	e.Attempt = int(attempt)
	return visited(c, e)
}

func (c *codec) VisitAgentCompleted(e AgentCompleted) error {
	c.Text("agent", &e.Agent, required)
	c.value("output", &e.Output, required)
	c.Integer("durationMs", &e.DurationMs, required)
	c.Object("usage", e.Usage != Usage{}, func() {
		c.Integer("inputTokens", &e.Usage.InputTokens, required)
		c.Integer("outputTokens", &e.Usage.OutputTokens, required)
	})
	return visited(c, e)
}

func (c *codec) VisitAgentFailed(e AgentFailed) error {
	c.Text("agent", &e.Agent, required)
	c.Text("error", &e.Error, required)
	c.Flag("willRetry", &e.WillRetry, optional)
	return visited(c, e)
}

func (c *codec) VisitStateUpdated(e StateUpdated) error {
	c.value("state", &e.State, optional)
	c.value("patches", &e.Patches, optional)
	c.value("inversePatches", &e.InversePatches, optional)
	return visited(c, e)
}

func (c *codec) VisitTextDelta(e TextDelta) error {
	c.Text("agent", &e.Agent, required)
	c.Text("delta", &e.Delta, required)
	return visited(c, e)
}

func (c *codec) VisitThinkingDelta(e ThinkingDelta) error {
	c.Text("agent", &e.Agent, required)
	c.Text("delta", &e.Delta, required)
	return visited(c, e)
}

func (c *codec) VisitToolCalled(e ToolCalled) error {
	c.Text("agent", &e.Agent, required)
	c.Text("toolId", &e.ToolID, required)
	c.Text("toolName", &e.ToolName, required)
	c.value("input", &e.Input, required)
	return visited(c, e)
}

func (c *codec) VisitToolResult(e ToolResult) error {
	c.Text("agent", &e.Agent, required)
	c.Text("toolId", &e.ToolID, required)
	c.value("output", &e.Output, required)
	c.Flag("isError", &e.IsError, required)
	return visited(c, e)
}

func (c *codec) VisitInputRequested(e InputRequested) error {
	c.Text("id", &e.ID, required)
	c.Text("prompt", &e.Prompt, required)
	c.OneOf("type", (*string)(&e.Type), string(InputApproval), string(InputChoice))
	c.Texts("options", &e.Options)
	return visited(c, e)
}

func (c *codec) VisitInputReceived(e InputReceived) error {
	c.Text("id", &e.ID, required)
	c.Text("value", &e.Value, required)
	if c.Mode == jsonwire.Decoding && c.Member("approved", optional) != "" {
		e.Approved = new(bool)
	}
	if e.Approved != nil {
		c.Flag("approved", e.Approved, required)
	}
	return visited(c, e)
}

// VisitCustom is not used for decoding: a Custom's payload has no fixed fields.
func (c *codec) VisitCustom(e Custom) error {
	c.Size += len(e.Name) + len(e.Data.json)
	if c.Mode == jsonwire.Encoding {
		c.Out = append(c.Out, e.Data.String()...)
	}
	return e.check()
}
