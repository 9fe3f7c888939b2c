package client

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"strconv"
	"time"

	"github.com/eventhub-go/eventhub"
)

// frame is one block of an event stream. Its data is valid until the next is read.
type frame struct {
	id, name string
	data     []byte
	retry    time.Duration
}

// frameReader reads server-sent events whose lines end in LF or CRLF. Unlike an
// EventSource it also returns the blocks that have no data, for their id and retry.
type frameReader struct {
	in         *bufio.Reader
	limit      int
	line, data []byte
}

func newFrameReader(in io.Reader, limit int) *frameReader {
	return &frameReader{in: bufio.NewReaderSize(in, 32<<10), limit: limit}
}

// next never returns a frame that was cut off.
func (r *frameReader) next() (f frame, err error) {
	const keep = 64 << 10
	if cap(r.data) > keep {
		r.line, r.data = nil, nil
	}
	r.data = r.data[:0]
	for {
		line, err := r.readLine()
		if err != nil {
			return frame{}, err
		}
		if len(line) == 0 {
			f.data = bytes.TrimSuffix(r.data, []byte("\n"))
			return f, nil
		}
		field, value, _ := bytes.Cut(line, []byte(":"))
		switch value = bytes.TrimPrefix(value, []byte(" ")); string(field) {
		case "id":
			f.id = string(value)
		case "event":
			f.name = string(value)
		case "data":
			if len(r.data)+len(value) > r.limit {
				return frame{}, r.tooLarge()
			}
			r.data = append(append(r.data, value...), '\n')
		case "retry":
			if millis, err := strconv.ParseUint(string(value), 10, 32); err == nil {
				f.retry = time.Duration(max(millis, 1)) * time.Millisecond
			}
		}
	}
}

func (r *frameReader) readLine() ([]byte, error) {
	line, err := r.in.ReadSlice('\n')
	for r.line = r.line[:0]; err == bufio.ErrBufferFull; { //nolint:errorlint // bufio does not wrap it
		if r.line = append(r.line, line...); len(r.line)-len("data: \r") > r.limit {
			return nil, r.tooLarge()
		}
		line, err = r.in.ReadSlice('\n')
	}
	if err != nil {
		return nil, err
	}
	if len(r.line) > 0 {
		r.line = append(r.line, line...)
		line = r.line
	}
	return bytes.TrimSuffix(line[:len(line)-1], []byte("\r")), nil
}

func (r *frameReader) tooLarge() error {
	return fmt.Errorf("%w for the client's limit of %d bytes (Config.MaxEventSize)", eventhub.ErrTooLarge, r.limit)
}
