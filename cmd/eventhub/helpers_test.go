package main

import (
	"bufio"
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store/sqlite"
)

// shell runs the command with a database of its own, which does not exist yet.
type shell struct {
	t     *testing.T
	dir   string
	env   map[string]string
	stdin io.Reader
	width int
}

func newShell(t *testing.T) *shell {
	t.Helper()
	dir := t.TempDir()
	return &shell{t: t, dir: dir, env: map[string]string{dbVariable: filepath.Join(dir, "events.db")}}
}

func (s *shell) app(out, log io.Writer) *app {
	return &app{in: s.stdin, out: screen{out, s.width}, log: screen{log, s.width}, getenv: func(name string) string { return s.env[name] }}
}

func (s *shell) run(args ...string) (code int, out, log string) {
	var stdout, stderr strings.Builder
	code = s.app(&stdout, &stderr).run(s.t.Context(), args)
	return code, stdout.String(), stderr.String()
}

// ok returns the output of a command that must succeed.
func (s *shell) ok(args ...string) string {
	s.t.Helper()
	code, out, log := s.run(args...)
	require.Zero(s.t, code, log)
	return out
}

// fails returns the message of a command that must end with that code.
func (s *shell) fails(want int, args ...string) string {
	s.t.Helper()
	code, out, log := s.run(args...)
	require.Equal(s.t, want, code, "%v: %s%s", args, out, log)
	assert.Empty(s.t, out)
	return log
}

// start runs a command that must end well when it is interrupted, by stop or by the
// end of the test.
func (s *shell) start(args ...string) (out *bufio.Scanner, stop func()) {
	ctx, cancel := context.WithCancel(s.t.Context())
	r, w := io.Pipe()
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer w.Close()
		assert.Zero(s.t, s.app(w, s.t.Output()).run(ctx, args))
	}()
	stop = func() {
		cancel()
		_, _ = io.Copy(io.Discard, r)
		<-done
	}
	s.t.Cleanup(stop)
	return bufio.NewScanner(r), stop
}

func (s *shell) file(name, content string) string {
	s.t.Helper()
	path := filepath.Join(s.dir, name)
	require.NoError(s.t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

// hub is the application, which keeps the database open beside the command.
func (s *shell) hub() *eventhub.Hub {
	s.t.Helper()
	store, err := sqlite.Open(s.t.Context(), s.env[dbVariable])
	require.NoError(s.t, err)
	hub := eventhub.New(eventhub.Config{Store: store, Logger: slog.New(slog.DiscardHandler)})
	s.t.Cleanup(func() {
		assert.NoError(s.t, hub.Close(context.Background()))
		assert.NoError(s.t, store.Close())
	})
	return hub
}

func publish(ctx context.Context, t *testing.T, hub *eventhub.Hub, session string, events ...eventhub.Event) {
	t.Helper()
	for _, event := range events {
		_, err := hub.Publish(ctx, session, event)
		require.NoError(t, err)
	}
	require.NoError(t, hub.Flush(ctx))
}

func decode[T any](t *testing.T, lines string) (all []T) {
	t.Helper()
	for line := range strings.Lines(lines) {
		var value T
		require.NoError(t, json.Unmarshal([]byte(line), &value), line)
		all = append(all, value)
	}
	return all
}

func names(t *testing.T, lines string) string {
	t.Helper()
	var all []string
	for _, env := range decode[eventhub.Envelope](t, lines) {
		all = append(all, env.Name())
	}
	return strings.Join(all, " ")
}
