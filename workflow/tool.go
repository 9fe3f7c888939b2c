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
	err  error
}

var toolName = regexp.MustCompile(`^[a-zA-Z0-9_-]{1,64}$`)

// NewTool returns a tool whose input schema is derived from In. A field's
// jsonschema tag describes it to the model, and omitempty makes it optional.
//
// The model is told of an error, and of input that does not fit, and may try
// again. A panic fails the run. One agent calls its tools one at a time. A call
// that was interrupted is made again, with the same [IdempotencyKey].
func NewTool[In, Out any](name, description string, call func(ctx context.Context, input In) (Out, error)) Tool {
	input, err := shapeOf[In]()
	if !toolName.MatchString(name) {
		err = errors.New("its name must be 1 to 64 letters, digits, _ and -")
	} else if call == nil {
		err = errors.New("its function is nil")
	}
	return Tool{
		spec: provider.Tool{Name: name, Description: description, Schema: input.schema},
		err:  err,
		call: func(ctx context.Context, value eventhub.Value) (eventhub.Value, error) {
			in, err := input.read(value.String())
			if err != nil {
				return eventhub.Value{}, fmt.Errorf("the input does not fit the schema: %w", err)
			}
			out, err := call(ctx, in)
			return eventhub.ValueOf(out), err
		},
	}
}

type calledKey struct{}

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
