package remote

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"github.com/eventhub-go/eventhub/internal/wire/sse"
)

// Limits on what a server can make a call hold in memory, in bytes.
const (
	maxEvent  = 32 << 20
	maxStream = 256 << 20
)

var errTooLarge = fmt.Errorf("the stream is over the limit of %d MiB for an event or %d MiB in all",
	maxEvent>>20, maxStream>>20)

// Done is the data with which OpenAI's format ends a stream.
const Done = "[DONE]"

const byteOrderMark = "\uFEFF"

// eventReader reads the data of server-sent events from the server of a model.
//
// Such servers differ, and their streams cannot be resumed, so it takes what it can: any
// line ends, byte order marks, errors in a field of their own, and a last event that is
// not closed. The reader in httpapi/client must do the opposite, and drop an event that is
// not closed, since it will get that event again.
type eventReader struct {
	in *bufio.Reader

	line    []byte // the line that was read last, without its end
	afterCR bool   // the last byte read was a CR, so an LF now belongs to the same line end

	data   []byte // the event's data lines so far, each with an LF after it
	failed bool   // the server has marked the event as an error

	total int // the bytes of data in the whole stream so far
}

// next returns the data of an event, valid until the next call, and whether the
// server marked it as an error. It passes over events that have no data. The error is
// io.EOF only between events.
func (r *eventReader) next() (data []byte, failed bool, err error) {
	for {
		err := r.readEvent()
		if errors.Is(err, io.EOF) {
			return r.lastEvent()
		}
		if err != nil {
			return nil, false, err
		}
		data := bytes.TrimSpace(r.data)
		if len(data) > 0 {
			return data, r.failed, nil
		}
	}
}

// lastEvent is next for what was read between the last empty line and the stream's end.
func (r *eventReader) lastEvent() (data []byte, failed bool, err error) {
	data = bytes.TrimSpace(r.data)
	if len(data) == 0 && len(r.line) == 0 {
		return nil, false, io.EOF
	}
	// Some servers leave out the last empty line. Data that is whole was not cut off.
	if string(data) == Done || json.Valid(data) {
		return data, r.failed, nil
	}
	return nil, false, io.ErrUnexpectedEOF
}

// readEvent sets r.data and r.failed from the lines up to an empty one. If the stream ends
// first it returns io.EOF, and they hold what there was.
func (r *eventReader) readEvent() error {
	r.data = r.data[:0]
	r.failed = false
	for {
		err := r.readLine()
		atEnd := errors.Is(err, io.EOF)
		if err != nil && !atEnd {
			return err
		}
		if err := r.parseLine(); err != nil {
			return err
		}
		if atEnd {
			return io.EOF
		}
		if len(r.line) == 0 {
			return nil
		}
	}
}

// parseLine adds the field in r.line to the event.
func (r *eventReader) parseLine() error {
	field, value := sse.SplitLine(bytes.TrimPrefix(r.line, []byte(byteOrderMark)))
	switch string(field) {
	case sse.FieldEvent:
		r.failed = string(value) == "error"
	case sse.FieldData:
		return r.addData(value)
	case "error": // llama.cpp has sent errors in a field of this name
		r.failed = true
		return r.addData(value)
	}
	return nil
}

func (r *eventReader) addData(value []byte) error {
	r.data = append(r.data, value...)
	r.data = append(r.data, '\n')
	r.total += len(value) + 1
	if r.total > maxStream {
		return errTooLarge
	}
	return nil
}

// readLine sets r.line to the next line, which may end in LF, CR or CRLF. With io.EOF,
// r.line holds a last line that has no end. It never waits for the LF that may follow a
// CR, since that would hold an event back.
func (r *eventReader) readLine() error {
	r.line = r.line[:0]
	for len(r.line)+len(r.data) <= maxEvent {
		if _, err := r.in.Peek(1); err != nil {
			return err
		}
		// Neither Peek nor Discard can fail on bytes that are buffered.
		buffered, _ := r.in.Peek(r.in.Buffered())

		restOfCRLF := r.afterCR && buffered[0] == '\n'
		r.afterCR = false
		if restOfCRLF {
			_, _ = r.in.Discard(1)
			continue
		}

		end := indexLineEnd(buffered)
		if end < 0 {
			r.line = append(r.line, buffered...)
			_, _ = r.in.Discard(len(buffered))
			continue
		}
		r.line = append(r.line, buffered[:end]...)
		r.afterCR = buffered[end] == '\r'
		_, _ = r.in.Discard(end + 1)
		return nil
	}
	return errTooLarge
}

// indexLineEnd returns the index of the first CR or LF in text, or -1. Two searches for
// one byte are much faster than [bytes.IndexAny].
func indexLineEnd(text []byte) int {
	lf := bytes.IndexByte(text, '\n')
	if lf >= 0 {
		text = text[:lf]
	}
	if cr := bytes.IndexByte(text, '\r'); cr >= 0 {
		return cr
	}
	return lf
}
