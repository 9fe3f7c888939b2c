// Command chat serves a chat page whose replies outlive dropped connections and crashes.
//
//	go run ./examples/chat -addr 127.0.0.1:8080 -db chat.db
//
// The bot needs no model and no key. While it answers, reload the page, or kill the
// server and start it again: the reply shows up whole and once. The service has no
// accounts, so keep it on loopback.
package main

import (
	"context"
	"embed"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/conversation"
	"github.com/eventhub-go/eventhub/store/sqlite"
)

// shutdownTimeout is how long the hub may take to store its last events.
const shutdownTimeout = 10 * time.Second

//go:embed static
var static embed.FS

func main() {
	addr := flag.String("addr", "127.0.0.1:8080", "the address to listen on")
	db := flag.String("db", "chat.db", "the SQLite file for the conversations")
	pace := flag.Duration("pace", 80*time.Millisecond, "the time that the bot takes over a word")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // after the first signal, a second one kills the process
	if err := listenAndRun(ctx, *addr, *db, *pace); err != nil {
		fmt.Fprintln(os.Stderr, "chat:", err)
		os.Exit(1)
	}
}

// listenAndRun serves the chat at addr, with a bot that writes one word for each pace.
func listenAndRun(ctx context.Context, addr, db string, pace time.Duration) error {
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return err
	}
	fmt.Printf("The chat is at http://%s\n", listener.Addr())
	pause := func(int) <-chan time.Time { return time.After(pace) }
	return run(ctx, listener, db, bot(pause))
}

// run opens the database, and serves until ctx ends or the listener fails.
func run(ctx context.Context, listener net.Listener, db string, bot conversation.Processor[thread]) error {
	defer listener.Close()
	store, err := sqlite.Open(ctx, db)
	if err != nil {
		return err
	}
	hub := eventhub.New(eventhub.Config{Store: store})

	serveErr := serveChat(ctx, listener, hub, bot)

	// By now ctx has usually ended, so closing needs a context of its own.
	closing, cancel := context.WithTimeout(context.Background(), shutdownTimeout)
	defer cancel()
	hubErr := hub.Close(closing)
	storeErr := store.Close()
	return errors.Join(serveErr, hubErr, storeErr)
}

// serveChat runs the conversation service and its HTTP server. When either ends, so does
// the other.
func serveChat(ctx context.Context, listener net.Listener, hub *eventhub.Hub, bot conversation.Processor[thread]) error {
	service, err := conversation.New(hub, bot, conversation.Config{
		Authorize: authorize,
		// After a crash, unfinished replies wait until the dead process's lease has run out.
		LeaseTTL: time.Second,
	})
	if err != nil {
		return err
	}
	handler, err := newHandler(service)
	if err != nil {
		return err
	}

	server := &http.Server{Handler: handler, ReadHeaderTimeout: 5 * time.Second}
	ctx, stopService := context.WithCancel(ctx)
	served := make(chan error, 1)
	go func() {
		defer stopService()
		served <- server.Serve(listener)
	}()

	runErr := service.Run(ctx)
	closeErr := server.Close()
	serveErr := <-served
	if errors.Is(serveErr, http.ErrServerClosed) { // this is what Serve returns after Close
		serveErr = nil
	}
	return errors.Join(runErr, closeErr, serveErr)
}

// newHandler serves the page, and under /chat/ the WebSocket of each conversation.
func newHandler(service *conversation.Service) (http.Handler, error) {
	files, err := fs.Sub(static, "static")
	if err != nil {
		return nil, err
	}
	page := http.FileServerFS(files)

	mux := http.NewServeMux()
	mux.Handle("GET /chat/{session}", service)
	mux.HandleFunc("GET /", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", "default-src 'self'; img-src data:; frame-ancestors 'none'")
		page.ServeHTTP(w, r)
	})
	return mux, nil
}

// authorize is where a real service would compare key.User with the caller's credentials.
func authorize(_ *http.Request, key conversation.Key) error {
	if key.User != "guest" || key.Agent != "bot" {
		return errors.New("only guests, and only to the bot")
	}
	return nil
}
