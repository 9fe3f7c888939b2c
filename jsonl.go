package eventhub

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"strings"

	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/wire/textfile"
)

// Reader reads JSON Lines: one envelope per line, in the wire format. It takes
// UTF-8 and UTF-16, with or without a byte-order mark, any line ends, blank
// lines and a missing last newline.
type Reader struct {
	// MaxLineSize is the longest line accepted, in bytes. Default: 16 MiB.
	MaxLineSize int

	source io.Reader
	line   int
}

// NewReader returns a Reader that holds one line of r in memory at a time.
func NewReader(r io.Reader) *Reader { return &Reader{source: r} }

// All yields the envelopes, once. Every error is a [*LineError]. After a line
// that is refused the loop may go on with the next; after input that cannot be
// read it ends.
func (r *Reader) All() iter.Seq2[Envelope, error] {
	return func(yield func(Envelope, error) bool) {
		for line, err := range textfile.Lines(r.source, cmp.Or(max(r.MaxLineSize, 0), 16<<20)) {
			var env Envelope
			if r.line = line.Number; err == nil {
				env, err = parseLine(line.Text)
			}
			if err != nil {
				env, err = Envelope{}, &LineError{Line: line.Number, Err: err}
			}
			if !yield(env, err) {
				return
			}
		}
	}
}

func parseLine(text string) (Envelope, error) {
	if trimmed := strings.TrimSpace(text); trimmed == "{" || strings.HasPrefix(trimmed, "[") {
		return Envelope{}, invalid.Briefly(`this is a JSON array or indented JSON; write one event per line, as "jq -c" does`)
	}
	return parseEnvelope(text)
}

// Line returns the number, from 1, of the line that was read last.
func (r *Reader) Line() int { return r.line }

// LineError says which line a [Reader] refused, and why.
type LineError struct {
	Line int
	Err  error
}

func (e *LineError) Error() string {
	cause := e.Err
	if refused, ok := errors.AsType[*invalid.Error](cause); ok {
		cause = refused.Cause
	}
	return fmt.Sprintf("eventhub: line %d: %v", e.Line, cause)
}

func (e *LineError) Unwrap() error { return e.Err }

// Writer writes JSON Lines in UTF-8. It buffers: call Flush at the end.
type Writer struct{ out *bufio.Writer }

// NewWriter returns a Writer on w.
func NewWriter(w io.Writer) *Writer { return &Writer{bufio.NewWriterSize(w, 64<<10)} }

// Write writes env as one line. An envelope that is refused writes nothing.
func (w *Writer) Write(env Envelope) error {
	line, err := env.AppendJSON(w.out.AvailableBuffer())
	if err == nil {
		_, err = w.out.Write(append(line, '\n'))
	}
	return err
}

// Flush writes what is buffered.
func (w *Writer) Flush() error { return w.out.Flush() }
