// Package textfile reads the lines of a text file however it was saved: UTF-8
// or UTF-16, with or without a byte-order mark, with LF, CRLF or CR line ends.
package textfile

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"iter"
)

// Line is one line of a file, in UTF-8 and without its line end.
type Line struct {
	Number int
	Text   string
}

// Lines yields the lines of r that are not blank. An error carries the number
// of the line that could not be read, and is the last thing yielded.
func Lines(r io.Reader, maxLength int) iter.Seq2[Line, error] {
	return func(yield func(Line, error) bool) {
		text, err := asUTF8(bufio.NewReader(r))
		if err != nil {
			yield(Line{Number: 1}, err)
			return
		}
		source := &errorTrap{Reader: text}
		scanner := bufio.NewScanner(source)
		scanner.Buffer(make([]byte, min(64<<10, maxLength+2)), maxLength+len("\r\n"))
		scanner.Split(source.splitLine)
		number := 1
		for ; scanner.Scan(); number++ {
			// A mark in mid-file comes from joined files, ^Z from DOS tools.
			line := bytes.TrimPrefix(scanner.Bytes(), []byte("\uFEFF"))
			if len(bytes.TrimSpace(bytes.TrimSuffix(line, []byte("\x1a")))) == 0 {
				continue
			}
			if !yield(Line{number, string(line)}, nil) {
				return
			}
		}
		if err = scanner.Err(); errors.Is(err, bufio.ErrTooLong) {
			err = fmt.Errorf("the line is longer than %d bytes", maxLength)
		}
		if err != nil {
			yield(Line{Number: number}, err)
		}
	}
}

// errorTrap remembers a failed read, so that the part of a line that came
// before it is not taken for a last line without a line end.
type errorTrap struct {
	io.Reader
	err     error
	scanned int // bytes of the current line known to hold no line end
}

func (t *errorTrap) Read(p []byte) (int, error) {
	n, err := t.Reader.Read(p)
	if !errors.Is(err, io.EOF) {
		t.err = err
	}
	return n, err
}

func (t *errorTrap) splitLine(data []byte, atEOF bool) (advance int, line []byte, err error) {
	end := t.scanned
	for end < len(data) && data[end] != '\n' && data[end] != '\r' {
		end++
	}
	t.scanned = 0
	switch rest := data[end:]; {
	case bytes.HasPrefix(rest, []byte("\r\n")):
		return end + 2, data[:end], nil
	case len(rest) > 1 || len(rest) == 1 && (atEOF || rest[0] == '\n'):
		return end + 1, data[:end], nil
	case atEOF && len(data) > 0 && t.err == nil:
		return end, data, nil
	}
	t.scanned = end
	return 0, nil, nil
}
