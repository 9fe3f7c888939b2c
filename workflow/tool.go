package workflow

import (
	"context"
	"errors"
	"fmt"
	"regexp"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider"
)

// Tool is a Go function that an agent's model may call. Make one with [NewTool].
type Tool struct {
	spec provider.Tool
	call func(context.Context, eventhub.Value) (eventhub.Value, error)
	// err is a fault that NewTool found. [New] reports it.
	err error
}

var validToolName = regexp.MustCompile(`^[a-zA-Z0-9_-]{1,64}$`)

// NewTool returns a tool whose input schema is derived from In. A field's
// jsonschema tag describes it to the model, and omitempty makes it optional.
//
// The model is told of an error, and of input that does not fit, and may try
// again. A panic fails the run. One agent calls its tools one at a time. A call
// that was interrupted is made again, with the same [IdempotencyKey].
func NewTool[In, Out any](name, description string, call func(ctx context.Context, input In) (Out, error)) Tool {
	schema, fault := schemaOf[In]()
	switch {
	case !validToolName.MatchString(name):
		fault = errors.New("its name must be 1 to 64 letters, digits, _ and -")
	case call == nil:
		fault = errors.New("its function is nil")
	}
	callWithJSON := func(ctx context.Context, value eventhub.Value) (eventhub.Value, error) {
		input, err := schema.parse(value.String())
		if err != nil {
			return eventhub.Value{}, fmt.Errorf("the input does not fit the schema: %w", err)
		}
		output, err := call(ctx, input)
		return eventhub.ValueOf(output), err
	}
	return Tool{
		spec: provider.Tool{Name: name, Description: description, Schema: schema.encoded},
		call: callWithJSON,
		err:  fault,
	}
}

// calledKey is the context key for the envelope of a tool's tool:called.
type calledKey struct{}

// toolContext returns the context for the call that a tool:called stands for. Events
// that the tool publishes with it have that event as their cause.
func toolContext(ctx context.Context, called eventhub.Envelope) context.Context {
	return context.WithValue(eventhub.WithCause(ctx, called), calledKey{}, called)
}

// IdempotencyKey returns, in a tool, a text that is unique to this call and the
// same when the call is repeated after a pause or a crash. Elsewhere it is "".
func IdempotencyKey(ctx context.Context) string {
	if called, ok := ctx.Value(calledKey{}).(eventhub.Envelope); ok {
		return called.ID.String()
	}
	return ""
}

// SessionOf returns, in a tool, the session of the run. Elsewhere it is "".
func SessionOf(ctx context.Context) string {
	called, _ := ctx.Value(calledKey{}).(eventhub.Envelope)
	return called.Session
}
