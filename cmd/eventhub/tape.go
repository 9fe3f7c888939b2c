package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/eventhub-go/eventhub"
)

// tape is input that is read twice. What is no regular file is copied to a scratch
// file on the way.
type tape struct {
	name       string
	size, read int64 // size is zero where it is not known
	err        error // a failure that says nothing about the content

	source  io.Reader
	file    *os.File // holds what has been read
	closers []func()
}

func openTape(ctx context.Context, path string, stdin io.Reader) (*tape, error) {
	t := &tape{name: "standard input", source: stdin}
	if path != "-" {
		file, err := os.Open(path)
		if errors.Is(err, os.ErrNotExist) {
			return nil, fmt.Errorf("%w: there is no file %q", eventhub.ErrNotFound, path)
		} else if err != nil {
			return nil, err
		}
		t.name, t.source, t.closers = path, file, []func(){func() { _ = file.Close() }}
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
			t.file, t.size = file, info.Size()
			return t, nil
		}
	}
	file, remove, err := newScratch()
	if err != nil {
		t.close()
		return nil, err
	}
	// A read from a terminal or a pipe cannot be interrupted, so it is left behind.
	r, w := io.Pipe()
	go func(source io.Reader) {
		_, err := io.Copy(w, source)
		w.CloseWithError(err)
	}(t.source)
	ctx, cancel := context.WithCancel(ctx)
	context.AfterFunc(ctx, func() { w.CloseWithError(context.Cause(ctx)) })
	t.source, t.file, t.closers = io.TeeReader(r, file), file, append(t.closers, cancel, remove)
	return t, nil
}

func (t *tape) Read(p []byte) (int, error) {
	n, err := t.source.Read(p)
	if t.read += int64(n); err != nil && !errors.Is(err, io.EOF) {
		t.err = err
	}
	return n, err
}

// again returns what has been read, and not what the file has gained since.
func (t *tape) again() *io.SectionReader { return io.NewSectionReader(t.file, 0, t.read) }

func (t *tape) close() {
	for _, closer := range t.closers {
		closer()
	}
}

// newScratch returns a file that, on Unix, not even a killed process leaves behind.
func newScratch() (file *os.File, remove func(), err error) {
	if file, err = os.CreateTemp("", "eventhub-import-*"); err != nil {
		return nil, nil, fmt.Errorf("no scratch file (TMPDIR says where): %w", err)
	}
	unlinked := os.Remove(file.Name()) == nil
	return file, func() {
		if _ = file.Close(); !unlinked {
			_ = os.Remove(file.Name())
		}
	}, nil
}
