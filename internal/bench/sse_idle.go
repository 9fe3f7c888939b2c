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
	"runtime"
	"sync/atomic"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/store/sqlite"
)

// idleClientsVariable makes this program the clients of the idle row, so that the
// process that is measured is the server alone. It holds a URL and a count.
const idleClientsVariable = "EVENTHUB_BENCH_IDLE_CLIENTS"

// In init, so that it also works in the test binary.
func init() {
	var url string
	var n int
	if _, err := fmt.Sscan(os.Getenv(idleClientsVariable), &url, &n); err != nil {
		return
	}
	if err := beIdleClients(url, n); err != nil {
		fmt.Fprintln(os.Stderr, "bench: idle clients:", err)
		os.Exit(1)
	}
	os.Exit(0)
}

// beIdleClients prints a line when all are connected, and one for each event that
// all have read.
func beIdleClients(url string, n int) error {
	ctx, cancel := context.WithTimeout(context.Background(), sseTimeout)
	defer cancel()
	arrived, err := connect(ctx, url, n, 1)
	if err != nil {
		return err
	}
	for err == nil {
		fmt.Println("done")
		err = arrived()
	}
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return nil // the server has shut down; it counts the lines
	}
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

func heapAndStacks() (heap, stacks int64) {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapInuse), int64(stats.StackInuse)
}

func idleStreams(dir string, n int) (result, error) {
	ctx, cancel := context.WithTimeout(context.Background(), sseTimeout)
	defer cancel()
	file, err := sqlite.Open(ctx, filepath.Join(dir, "events.db"))
	if err != nil {
		return result{}, err
	}
	store := &countingStore{Store: file}
	hub := eventhub.New(eventhub.Config{Store: store})
	r, err := measureIdle(ctx, hub, store, n)
	return r, errors.Join(err, hub.Close(ctx), file.Close())
}

func measureIdle(ctx context.Context, hub *eventhub.Hub, store *countingStore, n int) (result, error) {
	const heartbeat, beats, targetKiB = time.Second, 2, 64
	api, err := httpapi.New(hub, httpapi.Config{Authorize: httpapi.AllowAll, Heartbeat: heartbeat})
	if err != nil {
		return result{}, err
	}
	server := httptest.NewServer(api)
	defer server.Close()
	defer api.Close()
	heapBefore, stacksBefore := heapAndStacks()

	clients := exec.CommandContext(ctx, os.Args[0]) //nolint:gosec // this very program
	clients.Env, clients.Stderr = append(os.Environ(), fmt.Sprint(idleClientsVariable, "=", server.URL, " ", n)), os.Stderr
	out, err := clients.StdoutPipe()
	if err == nil {
		err = clients.Start()
	}
	if err != nil {
		return result{}, err
	}
	lines := bufio.NewReader(out)
	reachAll := func() error {
		_, err := hub.Publish(ctx, sessionAt(0), eventAt(0))
		if err == nil {
			_, err = lines.ReadString('\n')
		}
		return err
	}
	// The first event shows that every stream is past its start.
	if _, err = lines.ReadString('\n'); err == nil {
		err = reachAll()
	}
	time.Sleep(heartbeat / 2)

	start := store.queries.Load()
	time.Sleep(beats * heartbeat)
	idle := store.queries.Load() - start
	heap, stacks := heapAndStacks()
	r, eventErr := timed(1, reachAll)
	forEvent := store.queries.Load() - start - idle
	shutdown, shutdownErr := timed(1, func() error { return server.Config.Shutdown(ctx) })

	perStream := func(bytes int64) float64 { return float64(bytes) / float64(n) / 1024 }
	total, verdict := perStream(heap-heapBefore+stacks-stacksBefore), "met"
	if total >= targetKiB {
		verdict = "**missed**"
	}
	r.note = fmt.Sprintf("%.1f KiB each in the server, %.1f of it stacks (under %d: %s); %d queries in %d heartbeats, %d for the event; shutdown in %s",
		total, perStream(stacks-stacksBefore), targetKiB, verdict, idle, beats, forEvent, brief(shutdown.each))
	return r, errors.Join(err, eventErr, shutdownErr, clients.Wait())
}
