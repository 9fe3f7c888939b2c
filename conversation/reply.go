package conversation

import (
	"errors"
	"fmt"
	"strings"
	"sync"

	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/internal/wire/runes"
)

// errTurnOver refuses text from a goroutine that has outlived its processor.
var errTurnOver = errors.New("conversation: the processor has returned")

// showFunc passes a piece of a reply to the clients. With reset, the piece replaces
// what they have.
type showFunc func(text string, reset bool) error

// reply collects the text of one attempt, and shows it to the clients as it grows.
// Any of the processor's goroutines may write to it.
type reply struct {
	// These fields never change. Both are zero in a Turn that a test has made.
	maxSize int
	show    showFunc

	// mu is also held during show, so that the clients get the pieces in order.
	mu     sync.Mutex
	text   strings.Builder
	joiner runes.Joiner // holds back from the clients a last character that is incomplete
	shown  bool         // the first piece of text, which resets the clients, has been shown
	err    error        // once set, it refuses all further text
}

// add appends text to the reply.
func (r *reply) add(text string) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.err != nil {
		return r.err
	}
	r.err = r.write(text, false)
	return r.err
}

// replace starts the reply again with text. If the reply is that text already, the
// clients are sent nothing.
func (r *reply) replace(text string) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.err != nil {
		return r.err
	}
	if text == r.text.String() {
		return nil
	}
	r.text.Reset()
	r.joiner = runes.Joiner{}
	r.shown = false
	r.err = r.write(text, true) // even an empty piece is shown, to clear the old text
	return r.err
}

// write appends text and shows the characters that are now complete. If there are
// none, it calls show only if showEmpty is set. The caller holds r.mu.
func (r *reply) write(text string, showEmpty bool) error {
	if r.maxSize > 0 && r.text.Len()+len(text) > r.maxSize {
		err := fmt.Errorf("conversation: the reply is over the limit of %d bytes (Config.MaxReplySize)", r.maxSize)
		return consumer.Permanent(err)
	}
	r.text.WriteString(text)
	if r.show == nil {
		return nil
	}
	piece := r.joiner.Add(text)
	if piece == "" && !showEmpty {
		return nil
	}
	err := r.show(piece, !r.shown)
	r.shown = true
	return err
}

// current returns the text so far.
func (r *reply) current() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.text.String()
}

// close makes the reply refuse further text. It returns the text, whether any of it was
// shown, and the error of the first write that failed.
func (r *reply) close() (text string, shown bool, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	writeErr := r.err
	r.err = errTurnOver
	return r.text.String(), r.shown, writeErr
}
