package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"sync/atomic"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/store/sqlite"
)

// idleClientsVariable makes this program the clients of the idle row, so that the
// process that is measured is the server alone. It holds a URL and a count.
const idleClientsVariable = "EVENTHUB_BENCH_IDLE_CLIENTS"

// The clients start in init and not in main, so that a test binary can be the clients too.
func init() {
	var url string
	var n int
	if _, err := fmt.Sscan(os.Getenv(idleClientsVariable), &url, &n); err != nil {
		return
	}
	if err := runIdleClients(url, n); err != nil {
		fmt.Fprintln(os.Stderr, "bench: idle clients:", err)
		os.Exit(1)
	}
	os.Exit(0)
}

// runIdleClients opens n streams. It prints a line when all are connected, and then one for
// each event that all have read.
func runIdleClients(url string, n int) error {
	ctx, cancel := context.WithTimeout(context.Background(), sseTimeout)
	defer cancel()
	streams, err := openStreams(ctx, url, n, 1)
	if err != nil {
		return err
	}
	for {
		fmt.Println("done")
		err := streams.awaitBatch()
		if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
			return nil // the server has shut down, and it notices if a line is missing
		}
		if err != nil {
			return err
		}
	}
}

// idleClients is the server's handle on the process that runs [runIdleClients].
type idleClients struct {
	process *exec.Cmd
	lines   *bufio.Reader
}

func startIdleClients(ctx context.Context, url string, n int) (idleClients, error) {
	process := exec.CommandContext(ctx, os.Args[0]) //nolint:gosec // this very program
	process.Env = append(os.Environ(), fmt.Sprintf("%s=%s %d", idleClientsVariable, url, n))
	process.Stderr = os.Stderr
	out, err := process.StdoutPipe()
	if err != nil {
		return idleClients{}, err
	}
	if err := process.Start(); err != nil {
		return idleClients{}, err
	}
	return idleClients{process: process, lines: bufio.NewReader(out)}, nil
}

// warmUp waits until all clients are connected, and have read a first event. That event shows
// that every stream is past its start.
func (c idleClients) warmUp(ctx context.Context, hub *eventhub.Hub) error {
	if _, err := c.lines.ReadString('\n'); err != nil {
		return err
	}
	return c.reachAll(ctx, hub)
}

// reachAll publishes an event, and waits until all clients have read it.
func (c idleClients) reachAll(ctx context.Context, hub *eventhub.Hub) error {
	if _, err := hub.Publish(ctx, sessionAt(0), eventAt(0)); err != nil {
		return err
	}
	_, err := c.lines.ReadString('\n')
	return err
}

// countingStore counts what the hub asks of the log.
type countingStore struct {
	eventhub.Store
	queries atomic.Int64
}

func (s *countingStore) Read(ctx context.Context, query eventhub.Query) (eventhub.Page, error) {
	s.queries.Add(1)
	return s.Store.Read(ctx, query)
}

func (s *countingStore) Head(ctx context.Context) (eventhub.Cursor, error) {
	s.queries.Add(1)
	return s.Store.Head(ctx)
}

func (s *countingStore) Wait(ctx context.Context, after eventhub.Cursor) error {
	s.queries.Add(1)
	return s.Store.Wait(ctx, after)
}

func (s *countingStore) Sessions(ctx context.Context, query eventhub.SessionQuery) ([]eventhub.Session, error) {
	s.queries.Add(1)
	return s.Store.Sessions(ctx, query)
}

const (
	idleHeartbeat = time.Second
	// idleBeats is for how many heartbeats the queries of idle streams are counted.
	idleBeats = 2
	// idleTargetKiB is the memory that a stream should stay under.
	idleTargetKiB = 64
)

// idleStreams times one event to n idle streams, and reports what the streams cost the server.
func idleStreams(dir string, n int) (result, error) {
	ctx, cancel := context.WithTimeout(context.Background(), sseTimeout)
	defer cancel()
	file, err := sqlite.Open(ctx, filepath.Join(dir, sqliteFile))
	if err != nil {
		return result{}, err
	}
	store := &countingStore{Store: file}
	hub := eventhub.New(eventhub.Config{Store: store})
	r, err := measureIdle(ctx, hub, store, n)
	return r, errors.Join(err, hub.Close(ctx), file.Close())
}

// measureIdle is [idleStreams] on a hub that is open. Once the clients have started it goes on
// after an error, because only the shutdown of the server ends their process.
func measureIdle(ctx context.Context, hub *eventhub.Hub, store *countingStore, n int) (result, error) {
	api, err := httpapi.New(hub, httpapi.Config{Authorize: httpapi.AllowAll, Heartbeat: idleHeartbeat})
	if err != nil {
		return result{}, err
	}
	server := httptest.NewServer(api)
	defer server.Close()
	defer api.Close()
	heapBefore, stacksBefore := heapAndStacks()

	clients, err := startIdleClients(ctx, server.URL, n)
	if err != nil {
		return result{}, err
	}
	warmUpErr := clients.warmUp(ctx, hub)
	time.Sleep(idleHeartbeat / 2) // the queries for the first event must not count as idle ones

	queriesBefore := store.queries.Load()
	time.Sleep(idleBeats * idleHeartbeat)
	idleQueries := store.queries.Load() - queriesBefore
	heap, stacks := heapAndStacks()

	r, eventErr := timed(1, func() error { return clients.reachAll(ctx, hub) })
	eventQueries := store.queries.Load() - queriesBefore - idleQueries
	shutdown, shutdownErr := timed(1, func() error { return server.Config.Shutdown(ctx) })

	r.note = fmt.Sprintf("%s; %d queries in %d heartbeats, %d for the event; shutdown in %s",
		describeStreamMemory(heap-heapBefore, stacks-stacksBefore, n),
		idleQueries, idleBeats, eventQueries, formatDuration(shutdown.each))
	return r, errors.Join(warmUpErr, eventErr, shutdownErr, clients.process.Wait())
}

// describeStreamMemory says what each of n streams takes, given the bytes that all of them take.
func describeStreamMemory(heap, stacks int64, n int) string {
	kibEach := func(bytes int64) float64 { return float64(bytes) / float64(n) / 1024 }
	total := kibEach(heap + stacks)
	verdict := "met"
	if total >= idleTargetKiB {
		verdict = "**missed**"
	}
	return fmt.Sprintf("%.1f KiB each in the server, %.1f of it stacks (under %d: %s)",
		total, kibEach(stacks), idleTargetKiB, verdict)
}
