package client

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/wire/sse"
)

const (
	// readSize is the most that one read from the connection takes.
	readSize = 32 << 10
	// maxKeptBuffer is the largest buffer that is used again for the next frame, so that
	// one large event does not hold its memory for the life of a stream.
	maxKeptBuffer = 64 << 10
)

// frame is one block of an event stream. A field that the block lacks is zero. Its data
// is valid until the next frame is read.
type frame struct {
	id    string
	name  string
	data  []byte
	retry time.Duration
}

// frameReader reads server-sent events whose lines end in LF or CRLF. Unlike an
// EventSource it also returns the blocks that have no data, for their id and retry.
type frameReader struct {
	in    *bufio.Reader
	limit int // on the bytes of one frame's data

	longLine []byte // joins the parts of a line that does not fit in's buffer
	data     []byte // the frame's data lines so far, each with an LF after it
}

func newFrameReader(in io.Reader, limit int) *frameReader {
	return &frameReader{in: bufio.NewReaderSize(in, readSize), limit: limit}
}

// next returns the next whole frame. One that was cut off is dropped, for the error that
// cut it off. Data over the limit is an error that matches [eventhub.ErrTooLarge].
func (r *frameReader) next() (frame, error) {
	if cap(r.data) > maxKeptBuffer {
		r.longLine = nil
		r.data = nil
	}
	r.data = r.data[:0]

	var f frame
	for {
		line, err := r.readLine()
		if err != nil {
			return frame{}, err
		}
		if len(line) == 0 {
			f.data = bytes.TrimSuffix(r.data, []byte("\n"))
			return f, nil
		}
		field, value := sse.SplitLine(line)
		switch string(field) {
		case sse.FieldID:
			f.id = string(value)
		case sse.FieldEvent:
			f.name = string(value)
		case sse.FieldData:
			if len(r.data)+len(value) > r.limit {
				return frame{}, r.tooLargeError()
			}
			r.data = append(r.data, value...)
			r.data = append(r.data, '\n')
		case sse.FieldRetry:
			// The standard has a value that is not a number ignored.
			if millis, err := strconv.ParseUint(string(value), 10, 32); err == nil {
				f.retry = time.Duration(max(millis, 1)) * time.Millisecond
			}
		}
	}
}

// readLine returns the next line without its end. It is valid until the next call.
func (r *frameReader) readLine() ([]byte, error) {
	line, err := r.in.ReadSlice('\n')
	if errors.Is(err, bufio.ErrBufferFull) {
		line, err = r.readLongLine(line)
	}
	if err != nil {
		return nil, err
	}
	return bytes.TrimSuffix(line[:len(line)-1], []byte("\r")), nil
}

// readLongLine reads the rest of a line whose start has filled the buffer, and returns
// the whole line with its end.
func (r *frameReader) readLongLine(start []byte) ([]byte, error) {
	const notData = len(sse.DataPrefix + "\r")
	r.longLine = append(r.longLine[:0], start...)
	for len(r.longLine)-notData <= r.limit {
		part, err := r.in.ReadSlice('\n')
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return nil, err
		}
		r.longLine = append(r.longLine, part...)
		if err == nil {
			return r.longLine, nil
		}
	}
	return nil, r.tooLargeError()
}

func (r *frameReader) tooLargeError() error {
	return fmt.Errorf("%w for the client's limit of %d bytes (Config.MaxEventSize)", eventhub.ErrTooLarge, r.limit)
}
