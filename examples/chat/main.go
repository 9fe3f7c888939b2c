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

//go:embed static
var static embed.FS

func main() {
	addr := flag.String("addr", "127.0.0.1:8080", "the address to listen on")
	db := flag.String("db", "chat.db", "the SQLite file for the conversations")
	pace := flag.Duration("pace", 80*time.Millisecond, "the time that the bot takes over a word")
	flag.Parse()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal kills
	listener, err := net.Listen("tcp", *addr)
	if err == nil {
		fmt.Printf("The chat is at http://%s\n", listener.Addr())
		err = run(ctx, listener, *db, bot(func(int) <-chan time.Time { return time.After(*pace) }))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "chat:", err)
		os.Exit(1)
	}
}

// run serves until ctx ends or the listener fails.
func run(ctx context.Context, listener net.Listener, db string, bot conversation.Processor[thread]) (err error) {
	defer listener.Close()
	store, err := sqlite.Open(ctx, db)
	if err != nil {
		return err
	}
	hub := eventhub.New(eventhub.Config{Store: store})
	defer func() {
		last, cancel := context.WithTimeout(context.Background(), 10*time.Second)
		defer cancel()
		err = errors.Join(err, hub.Close(last), store.Close())
	}()

	// After a crash, unfinished replies wait until the dead process's lease has run out.
	service, err := conversation.New(hub, bot, conversation.Config{Authorize: authorize, LeaseTTL: time.Second})
	if err != nil {
		return err
	}
	files, err := fs.Sub(static, "static")
	if err != nil {
		return err
	}
	mux := http.NewServeMux()
	mux.Handle("GET /chat/{session}", service)
	mux.HandleFunc("GET /", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", "default-src 'self'; img-src data:; frame-ancestors 'none'")
		http.FileServerFS(files).ServeHTTP(w, r)
	})

	server := &http.Server{Handler: mux, ReadHeaderTimeout: 5 * time.Second}
	ctx, stop := context.WithCancel(ctx)
	served := make(chan error, 1)
	go func() {
		defer stop()
		served <- server.Serve(listener)
	}()
	err = errors.Join(service.Run(ctx), server.Close())
	if failure := <-served; !errors.Is(failure, http.ErrServerClosed) {
		err = errors.Join(err, failure)
	}
	return err
}

// authorize is where a real service would compare key.User with the caller's credentials.
func authorize(_ *http.Request, key conversation.Key) error {
	if key.User != "guest" || key.Agent != "bot" {
		return errors.New("only guests, and only to the bot")
	}
	return nil
}
