package conversation

import (
	"context"
	"sync"

	"github.com/eventhub-go/eventhub/internal/base/wake"
)

// room is what this node holds in memory for one session. It brings the tokens of a
// reply to the session's connections, and a cancel to its processor. Each connection,
// each call of Submit and each attempt keeps the room alive; see [rooms.acquire].
type room struct {
	session string
	// refs counts the acquires that have not been released. It is guarded by rooms.mu.
	refs int
	// submitLock holds a value while Submit counts the session's queue and adds to it,
	// so that calls on this node cannot exceed Config.MaxQueued together. It is a
	// channel so that a caller can stop waiting when its context ends.
	submitLock chan struct{}

	mu sync.Mutex
	// connections is changed only under both rooms.mu and mu, so either is enough to read it.
	connections []*connection
	// processing is the ID of the request that a processor on this node is working on,
	// and cancelProcessor ends that processor's context. Both are zero if there is none.
	processing      string
	cancelProcessor context.CancelCauseFunc
	// streaming is the ID of the request whose tokens are being passed on, or empty.
	// preview is their text so far, for a client that connects in the middle.
	streaming string
	preview   []byte
	// answered is the ID of the request whose outcome was sent last.
	answered string
}

func newRoom(session string) *room {
	return &room{session: session, submitLock: make(chan struct{}, 1)}
}

// beginRequest records that a processor on this node is working on a request. Until
// endRequest, cancelling that request calls cancel.
func (r *room) beginRequest(requestID string, cancel context.CancelCauseFunc) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.processing = requestID
	r.cancelProcessor = cancel
	r.answered = ""
}

// endRequest records that the processor has returned, and drops its preview.
func (r *room) endRequest() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.processing = ""
	r.cancelProcessor = nil
	r.streaming = ""
	r.preview = nil
}

// cancelRequest ends the context of the processor that is working on a request, if
// this node has one.
func (r *room) cancelRequest(requestID string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.cancelProcessor != nil && r.processing == requestID {
		r.cancelProcessor(errCancelled)
	}
}

// broadcast queues a token for every connection, and never waits for a client.
//
// It drops the tokens of a reply whose beginning the room has missed, or whose outcome
// has been sent. Both happen only to tokens that come from another node, through the log.
func (r *room) broadcast(t token) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if t.Reset && t.RequestID != r.answered {
		r.streaming = t.RequestID
		r.preview = nil
	}
	if t.RequestID != r.streaming {
		return
	}
	r.preview = append(r.preview, t.Text...)
	for _, c := range r.connections {
		c.tokens.add(t)
	}
}

// markAnswered records that the outcome of a request is about to be sent, so that no
// more of its tokens are passed on.
func (r *room) markAnswered(requestID string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if requestID == r.processing {
		// The request has no outcome yet. The effect is a message that the application
		// has added to the outbox by itself.
		return
	}
	r.answered = requestID
	if r.streaming == requestID {
		r.streaming = ""
		r.preview = nil
	}
}

// notifyEffectsAdded tells the connections that the session has new effects.
func (r *room) notifyEffectsAdded() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, c := range r.connections {
		wake.Poke(c.delivery.added)
	}
}
