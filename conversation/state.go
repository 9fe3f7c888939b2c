package conversation

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/conversation/internal/effects"
	"github.com/eventhub-go/eventhub/store"
)

// maxState limits the JSON of a checkpoint, in bytes.
const maxState = 16 << 20

// StateOf returns the state in a session's last checkpoint, or the zero S if the
// session has none.
func StateOf[S any](ctx context.Context, hub *eventhub.Hub, key Key) (state S, err error) {
	var zero S
	if err := key.check(); err != nil {
		return zero, err
	}
	backend, err := effects.Open(hub)
	if err != nil {
		return zero, err
	}
	checkpoint, err := readCheckpoint(ctx, backend, key.String())
	if err != nil {
		return zero, err
	}
	return decodeState[S](checkpoint)
}

// readCheckpoint returns a session's last checkpoint, or the zero Checkpoint if it has none.
func readCheckpoint(ctx context.Context, backend effects.Backend, session string) (store.Checkpoint, error) {
	checkpoint, err := backend.Checkpoint(ctx, session)
	if errors.Is(err, eventhub.ErrNotFound) {
		return store.Checkpoint{}, nil
	}
	return checkpoint, err
}

// decodeState returns the state in a checkpoint. The zero Checkpoint has the zero S.
func decodeState[S any](checkpoint store.Checkpoint) (S, error) {
	var state S
	if checkpoint.State == "" {
		return state, nil
	}
	value := eventhub.ValueOf(json.RawMessage(checkpoint.State))
	if err := value.Decode(&state); err != nil {
		return state, fmt.Errorf("conversation: the checkpoint of session %q does not fit a %T: %w",
			checkpoint.Session, state, err)
	}
	return state, nil
}

// encodeState returns a state as JSON. Its errors are marked as permanent.
func encodeState[S any](state *S) (string, error) {
	value := eventhub.ValueOf(state)
	if err := value.Err(); err != nil {
		return "", consumer.Permanent(fmt.Errorf("conversation: encode the state: %w", err))
	}
	text := value.String()
	if len(text) > maxState {
		err := fmt.Errorf("conversation: the state is %d bytes, over the limit of %d", len(text), maxState)
		return "", consumer.Permanent(err)
	}
	return text, nil
}
