package conversation

import (
	"sync"

	"github.com/eventhub-go/eventhub/internal/base/wake"
)

// entryOverhead is the bytes that an entry of a tokenBacklog counts for beside its text.
// Without it, empty entries could pile up without limit.
const entryOverhead = 256

// tokenBacklog holds the tokens that a connection has yet to write, so that a processor
// never waits for a client. It is safe for concurrent use.
//
// While the client is behind, the tokens of one reply are merged into one entry. When a
// reply begins and the backlog is over maxSize, the earlier entries are dropped. That
// loses only a preview, and bounds the backlog at about twice maxSize.
type tokenBacklog struct {
	maxSize int
	added   chan struct{} // poked after each add

	mu      sync.Mutex
	entries []queuedToken
	size    int // in bytes, with the overhead of each entry
}

// queuedToken is one or more consecutive tokens of a reply, to be sent as one frame.
type queuedToken struct {
	requestID string
	text      []byte
	reset     bool
}

// add queues a token. One without Reset must belong to the same reply as the token
// before it, which [room.broadcast] ensures.
func (b *tokenBacklog) add(t token) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if t.Reset && b.size > b.maxSize {
		b.entries = nil
		b.size = 0
	}
	if t.Reset || len(b.entries) == 0 {
		b.entries = append(b.entries, queuedToken{requestID: t.RequestID, reset: t.Reset})
		b.size += entryOverhead
	}
	last := &b.entries[len(b.entries)-1]
	last.text = append(last.text, t.Text...)
	b.size += len(t.Text)
	wake.Poke(b.added)
}

// drain empties the backlog and returns its entries, oldest first.
func (b *tokenBacklog) drain() []queuedToken {
	b.mu.Lock()
	defer b.mu.Unlock()
	entries := b.entries
	b.entries = nil
	b.size = 0
	return entries
}
