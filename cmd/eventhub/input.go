package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/eventhub-go/eventhub"
)

// input is the file of an import, which is read twice: once through Read, to check it, and
// once through reread. Anything but a regular file is copied to a scratch file during the
// first pass.
type input struct {
	name      string // for messages
	size      int64  // zero if it is not known
	bytesRead int64  // in the first pass
	// readErr is a failure to read, which unlike a bad line says nothing about the content.
	readErr error

	firstPass  io.Reader
	secondPass io.ReaderAt
	cleanups   []func()
}

// openInput opens the file at path, or standard input if path is "-".
func openInput(ctx context.Context, path string, stdin io.Reader) (*input, error) {
	if path == "-" {
		return openStream(ctx, "standard input", stdin)
	}
	file, err := os.Open(path)
	if errors.Is(err, os.ErrNotExist) {
		return nil, fmt.Errorf("%w: there is no file %q", eventhub.ErrNotFound, path)
	}
	if err != nil {
		return nil, err
	}
	closeFile := func() { _ = file.Close() }

	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
		return &input{
			name:       path,
			size:       info.Size(),
			firstPass:  file,
			secondPass: file,
			cleanups:   []func(){closeFile},
		}, nil
	}
	in, err := openStream(ctx, path, file)
	if err != nil {
		closeFile()
		return nil, err
	}
	in.cleanups = append(in.cleanups, closeFile)
	return in, nil
}

// openStream returns the input for a source that can be read only once.
func openStream(ctx context.Context, name string, source io.Reader) (*input, error) {
	scratch, err := newScratchFile()
	if err != nil {
		return nil, err
	}
	ctx, stopReading := context.WithCancel(ctx)
	return &input{
		name:       name,
		firstPass:  io.TeeReader(interruptible(ctx, source), scratch),
		secondPass: scratch,
		cleanups:   []func(){stopReading, scratch.discard},
	}, nil
}

// interruptible returns a reader of source that fails once ctx ends. A read from a
// terminal or a pipe cannot be interrupted, so a goroutine makes it and may be left behind.
func interruptible(ctx context.Context, source io.Reader) io.Reader {
	r, w := io.Pipe()
	go func() {
		_, err := io.Copy(w, source)
		w.CloseWithError(err)
	}()
	context.AfterFunc(ctx, func() { w.CloseWithError(context.Cause(ctx)) })
	return r
}

// Read implements [io.Reader] for the first pass.
func (in *input) Read(p []byte) (int, error) {
	n, err := in.firstPass.Read(p)
	in.bytesRead += int64(n)
	if err != nil && !errors.Is(err, io.EOF) {
		in.readErr = err
	}
	return n, err
}

// reread returns what the first pass has read, and not what the file has gained since.
func (in *input) reread() *io.SectionReader {
	return io.NewSectionReader(in.secondPass, 0, in.bytesRead)
}

func (in *input) close() {
	for _, cleanup := range in.cleanups {
		cleanup()
	}
}
