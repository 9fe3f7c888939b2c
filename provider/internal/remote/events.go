package remote

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
)

// Limits on what a server can make a call hold in memory.
const (
	maxEvent  = 32 << 20
	maxStream = 256 << 20
)

var errTooLarge = fmt.Errorf("the stream is over the limit of %d MiB for an event or %d MiB in all", maxEvent>>20, maxStream>>20)

// Done is the data with which OpenAI's format ends a stream.
const Done = "[DONE]"

// eventReader reads the data of server-sent events, with any line ends.
type eventReader struct {
	in         *bufio.Reader
	line, data []byte
	afterCR    bool
	total      int
}

// next returns the data of an event, valid until the next call, and whether the
// server marked it as an error. The error is io.EOF only between events.
func (r *eventReader) next() (data []byte, failed bool, _ error) {
	r.data = r.data[:0]
	for {
		err := r.readLine()
		atEnd := errors.Is(err, io.EOF)
		if err != nil && !atEnd {
			return nil, false, err
		}
		field, value, _ := bytes.Cut(bytes.TrimPrefix(r.line, []byte("\uFEFF")), []byte(":"))
		switch value = bytes.TrimPrefix(value, []byte(" ")); string(field) {
		case "event":
			failed = string(value) == "error"
		case "error": // llama.cpp has sent errors in a field of this name
			failed = true
			fallthrough
		case "data":
			r.data = append(append(r.data, value...), '\n')
			if r.total += len(value) + 1; r.total > maxStream {
				return nil, false, errTooLarge
			}
		}
		if len(r.line) > 0 && !atEnd {
			continue
		}
		// Some servers leave out the last blank line; whole data shows that it is no cut.
		switch data = bytes.TrimSpace(r.data); {
		case len(data) > 0 && (!atEnd || string(data) == Done || json.Valid(data)):
			return data, failed, nil
		case atEnd && len(data)+len(r.line) > 0:
			return nil, false, io.ErrUnexpectedEOF
		case atEnd:
			return nil, false, io.EOF
		}
		r.data, failed = r.data[:0], false
	}
}

// readLine fills r.line, also with a last line that has no end.
func (r *eventReader) readLine() error {
	for r.line = r.line[:0]; len(r.line)+len(r.data) <= maxEvent; {
		if _, err := r.in.Peek(1); err != nil {
			return err
		}
		ready, _ := r.in.Peek(r.in.Buffered())
		end := bytes.IndexByte(ready, '\n')
		if end < 0 {
			end = len(ready)
		}
		if cr := bytes.IndexByte(ready[:end], '\r'); cr >= 0 {
			end = cr
		}
		restOfCRLF := r.afterCR && ready[0] == '\n'
		r.line, r.afterCR = append(r.line, ready[:end]...), end < len(ready) && ready[end] == '\r'
		_, _ = r.in.Discard(min(end+1, len(ready))) // it is buffered
		if end < len(ready) && !restOfCRLF {
			return nil
		}
	}
	return errTooLarge
}
