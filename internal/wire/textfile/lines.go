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
	Number int // counts from 1, blank lines included
	Text   string
}

const (
	byteOrderMark = "\uFEFF" // may begin any line, where files have been joined
	dosEndOfFile  = "\x1a"   // Ctrl-Z, with which DOS tools end a file
	crlf          = "\r\n"   // the longest line end

	firstBufferSize = 64 << 10
)

// Lines yields the lines of r that are not blank, and holds only about maxLength
// bytes of a line: a longer one is an error. An error carries the number of the line
// that could not be read, and is the last thing yielded.
func Lines(r io.Reader, maxLength int) iter.Seq2[Line, error] {
	return func(yield func(Line, error) bool) {
		text, err := asUTF8(bufio.NewReader(r))
		if err != nil {
			yield(Line{Number: 1}, err)
			return
		}
		scanner := newLineScanner(text, maxLength)
		number := 0
		for scanner.Scan() {
			number++
			line := bytes.TrimPrefix(scanner.Bytes(), []byte(byteOrderMark))
			if isBlank(line) {
				continue
			}
			if !yield(Line{Number: number, Text: string(line)}, nil) {
				return
			}
		}

		err = scanner.Err()
		if errors.Is(err, bufio.ErrTooLong) {
			err = fmt.Errorf("the line is longer than %d bytes", maxLength)
		}
		if err != nil {
			yield(Line{Number: number + 1}, err)
		}
	}
}

func isBlank(line []byte) bool {
	line = bytes.TrimSuffix(line, []byte(dosEndOfFile))
	return len(bytes.TrimSpace(line)) == 0
}

func newLineScanner(text io.Reader, maxLength int) *bufio.Scanner {
	splitter := &lineSplitter{source: text}
	scanner := bufio.NewScanner(splitter)
	maxBufferSize := maxLength + len(crlf)
	scanner.Buffer(make([]byte, min(firstBufferSize, maxBufferSize)), maxBufferSize)
	scanner.Split(splitter.split)
	return scanner
}

// lineSplitter finds line ends for a [bufio.Scanner], and is that scanner's reader
// too. A scanner treats a failed read like the end of the input, so the splitter must
// see the error itself, or it would take a line that was cut short for the last one.
type lineSplitter struct {
	source  io.Reader
	readErr error // of the latest read, unless that was io.EOF
	scanned int   // bytes of the current line known to hold no line end
}

func (s *lineSplitter) Read(p []byte) (int, error) {
	n, err := s.source.Read(p)
	if !errors.Is(err, io.EOF) {
		s.readErr = err
	}
	return n, err
}

// split is a [bufio.SplitFunc]. It looks at each byte of a long line once, however
// many reads that takes.
func (s *lineSplitter) split(data []byte, atEOF bool) (advance int, line []byte, err error) {
	end := s.scanned
	for end < len(data) && data[end] != '\n' && data[end] != '\r' {
		end++
	}
	s.scanned = 0

	rest := data[end:] // empty, or begins with a line end
	mayBeHalfOfCRLF := string(rest) == "\r" && !atEOF
	switch {
	case bytes.HasPrefix(rest, []byte(crlf)):
		return end + len(crlf), data[:end], nil
	case len(rest) > 0 && !mayBeHalfOfCRLF:
		return end + 1, data[:end], nil
	case atEOF && len(data) > 0 && s.readErr == nil:
		return end, data, nil // the last line has no line end
	}
	s.scanned = end
	return 0, nil, nil // asks for more data
}
