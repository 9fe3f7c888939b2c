// Command tasks is a small task service whose page updates live.
//
//	go run ./examples/tasks -addr 127.0.0.1:8080 -db tasks.db
//
// The tasks and the event log share one SQLite file. Open the page twice, or stop
// and start the server under it: each change shows up once. The audit view tells who
// did what. Signing in takes only a name, so keep the service on loopback.
//
// To have each change posted to a receiver, signed:
//
//	export TASKS_WEBHOOK_SECRET=$(openssl rand -base64 32)
//	go run ./examples/tasks -webhook http://127.0.0.1:9000/hook
//
// To read the code, start at events.go, which defines the events, and at change in
// service.go, which stores a change and its event in one transaction.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store/sqlite"
)

// shutdownTimeout is how long the server may take to stop, and then the hub.
const shutdownTimeout = 10 * time.Second

// settings come from the command line and the environment.
type settings struct {
	addr string
	db   string
	// webhookURL is empty if there is no webhook.
	webhookURL    string
	webhookSecret string
}

func main() {
	given := settings{webhookSecret: os.Getenv(secretVariable)}
	flag.StringVar(&given.addr, "addr", "127.0.0.1:8080", "the address to listen on")
	flag.StringVar(&given.db, "db", "tasks.db", "the SQLite file for the tasks and their events")
	flag.StringVar(&given.webhookURL, "webhook", "", "a URL to post each change to, signed with $"+secretVariable)
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // after the first signal, a second one kills the process
	ready := func(url string) { fmt.Println("Tasks are at", url) }
	if err := run(ctx, given, ready); err != nil {
		fmt.Fprintln(os.Stderr, "tasks:", err)
		os.Exit(1)
	}
}

// run serves until ctx ends, and calls ready once it accepts requests. It then closes the
// server, the webhook, the hub and the store, in that order, and returns their errors too.
func run(ctx context.Context, given settings, ready func(url string)) (err error) {
	listener, err := net.Listen("tcp", given.addr)
	if err != nil {
		return err
	}
	defer listener.Close()

	store, err := sqlite.Open(ctx, given.db)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, store.Close()) }()

	hub := eventhub.New(eventhub.Config{Store: store})
	defer func() { err = errors.Join(err, stopInTime(hub.Close)) }()

	if given.webhookURL != "" {
		stopWebhook, startErr := startWebhook(ctx, hub, given.webhookURL, given.webhookSecret)
		if startErr != nil {
			return startErr
		}
		defer func() { err = errors.Join(err, stopWebhook()) }()
	}

	tasks, err := newService(ctx, store, hub)
	if err != nil {
		return err
	}
	handler, err := newHandler(tasks)
	if err != nil {
		return err
	}
	return serveHTTP(ctx, listener, handler, ready)
}

// serveHTTP serves until ctx ends or the listener fails.
func serveHTTP(ctx context.Context, listener net.Listener, handler http.Handler, ready func(url string)) error {
	server := &http.Server{
		Handler:           handler,
		ReadHeaderTimeout: 5 * time.Second,
		ReadTimeout:       time.Minute,
		WriteTimeout:      time.Minute,
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	ready("http://" + listener.Addr().String())
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
		return stopInTime(server.Shutdown)
	}
}

// stopInTime calls stop with a fresh context, since that of run has ended by then.
func stopInTime(stop func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(context.Background(), shutdownTimeout)
	defer cancel()
	return stop(ctx)
}
