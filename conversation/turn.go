package conversation

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/conversation/internal/effects"
	"github.com/eventhub-go/eventhub/conversation/outbox"
	"github.com/eventhub-go/eventhub/store"
)

// maxState limits the JSON of a checkpoint, in bytes.
const maxState = 16 << 20

// Processor answers one event. When it returns nil, the turn's State, Effects and
// reply are stored in one transaction. Its error or panic stores none of them and fails
// the attempt; see [consumer.Permanent] and [consumer.RetryAfter].
//
// A retry or a crash runs it again, so what must not happen twice belongs in Effects.
// ctx ends when the request is cancelled, at the timeout, and when this process stops
// processing; the attempt has then failed. Events published with it are reactions to the one in hand.
type Processor[S any] func(ctx context.Context, turn *Turn[S]) error

// Turn is one attempt at one event. Its methods are safe for concurrent use. A Turn
// that a test makes by itself only collects the reply.
type Turn[S any] struct {
	Key   Key
	Event Event
	// Envelope is the event as the log has it, with its ID, position and actor.
	Envelope eventhub.Envelope
	// Attempt counts from 1. One that a crash cut short is not counted.
	Attempt int

	// CheckpointID is the ID of the event that was processed last, or empty.
	CheckpointID string
	// State is that checkpoint's, or the zero S. The processor's changes become the
	// next, as up to 16 MiB of JSON.
	State S
	// Effects go into the outbox ahead of the reply. Their Session defaults to this
	// one, and their CheckpointID to the event's ID.
	Effects []outbox.Draft

	reply reply
}

// Token adds text to the reply and shows it to the connected clients, without waiting
// for them. A character may be split between two calls. After an error, such as a reply
// over [Config.MaxReplySize], the attempt fails whatever the processor returns.
func (t *Turn[S]) Token(text string) error { return t.reply.add(text, false) }

// SetReply replaces the reply so far, also on the clients' screens.
func (t *Turn[S]) SetReply(text string) error { return t.reply.add(text, true) }

// Reply returns the reply so far.
func (t *Turn[S]) Reply() string {
	t.reply.mu.Lock()
	defer t.reply.mu.Unlock()
	return t.reply.text.String()
}

var errTurnOver = errors.New("conversation: the processor has returned")

// reply is the text of one attempt.
type reply struct {
	limit int
	show  func(text string, reset bool) error // nil in a test's own Turn

	mu    sync.Mutex
	text  strings.Builder
	shown int
	begun bool // the clients have been told to start anew
	err   error
}

func (r *reply) add(text string, replace bool) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.err != nil || replace && text == r.text.String() {
		return r.err
	}
	if replace {
		r.text.Reset()
		r.shown, r.begun = 0, false
	}
	if r.limit > 0 && r.text.Len()+len(text) > r.limit {
		r.err = consumer.Permanent(fmt.Errorf("conversation: the reply is over the limit of %d bytes (Config.MaxReplySize)", r.limit))
		return r.err
	}
	r.text.WriteString(text)
	if fresh := wholeRunes(r.text.String()[r.shown:]); r.show != nil && (fresh != "" || replace) {
		r.err = r.show(fresh, !r.begun)
		r.shown, r.begun = r.shown+len(fresh), true
	}
	return r.err
}

// wholeRunes cuts off a last character that is not complete.
func wholeRunes(text string) string {
	for i := len(text) - 1; i >= max(len(text)-utf8.UTFMax, 0); i-- {
		if utf8.RuneStart(text[i]) {
			if !utf8.FullRuneInString(text[i:]) {
				return text[:i]
			}
			break
		}
	}
	return text
}

// close returns the text, whether any was shown, and the error that spoiled it.
func (r *reply) close() (text string, shown bool, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	err, r.err = r.err, errTurnOver
	return r.text.String(), r.begun, err
}

// attempt is a Turn without its type.
type attempt struct {
	key     Key
	event   Event
	env     eventhub.Envelope
	number  int
	last    store.Checkpoint
	limit   int
	show    func(text string, reset bool) error
	content string
	shown   bool
	drafts  []outbox.Draft
}

// run fills in the attempt's content, shown and drafts, and returns the new state.
func (p Processor[S]) run(ctx context.Context, a *attempt) (state string, err error) {
	turn := &Turn[S]{
		Key: a.key, Event: a.event, Envelope: a.env, Attempt: a.number, CheckpointID: a.last.ID,
		reply: reply{limit: a.limit, show: a.show},
	}
	err = effects.Call(func() (err error) {
		if turn.State, err = decodeState[S](a.last); err != nil {
			return consumer.Permanent(err)
		}
		if err = p(ctx, turn); err == nil {
			state, err = encodeState(&turn.State)
		}
		return err
	})
	var spoiled error
	a.content, a.shown, spoiled = turn.reply.close()
	a.drafts = turn.Effects
	return state, cmp.Or(spoiled, err)
}

func decodeState[S any](last store.Checkpoint) (state S, err error) {
	if last.State != "" {
		if err = eventhub.ValueOf(json.RawMessage(last.State)).Decode(&state); err != nil {
			err = fmt.Errorf("conversation: the checkpoint of session %q does not fit a %T: %w", last.Session, state, err)
		}
	}
	return state, err
}

func encodeState[S any](state *S) (string, error) {
	value := eventhub.ValueOf(state)
	if err := value.Err(); err != nil {
		return "", consumer.Permanent(fmt.Errorf("conversation: encode the state: %w", err))
	}
	if size := len(value.String()); size > maxState {
		return "", consumer.Permanent(fmt.Errorf("conversation: the state is %d bytes, over the limit of %d", size, maxState))
	}
	return value.String(), nil
}
