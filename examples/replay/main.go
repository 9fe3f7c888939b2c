// Command replay publishes a tape, a file of events in JSON Lines, through the
// store, broadcast and observer subscribers, and reports what each of them saw.
//
//	go run ./examples/replay [-db FILE] TAPE
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store/sqlite"
)

func main() {
	db := flag.String("db", ":memory:", "the SQLite `file` to keep the events in")
	flag.Usage = func() {
		fmt.Fprintln(os.Stderr, "usage: replay [-db FILE] TAPE")
		flag.PrintDefaults()
	}
	if flag.Parse(); flag.NArg() != 1 {
		flag.Usage()
		os.Exit(2)
	}
	seen, err := replay(context.Background(), flag.Arg(0), *db)
	if err != nil {
		fmt.Fprintln(os.Stderr, "replay:", err)
		os.Exit(1)
	}
	seen.print(os.Stdout)
}

// sightings holds the IDs that each subscriber saw, and what the log says.
type sightings struct {
	observer, broadcast, store []eventhub.ID
	text                       map[string]string // by session
}

func replay(ctx context.Context, tape, db string) (*sightings, error) {
	file, err := os.Open(tape)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	store, err := sqlite.Open(ctx, db)
	if err != nil {
		return nil, err
	}
	defer store.Close()
	before, err := store.Head(ctx)
	if err != nil {
		return nil, err
	}
	seen := &sightings{text: map[string]string{}}
	if err = seen.publish(ctx, store, file); err != nil {
		return nil, fmt.Errorf("%s: %w", tape, err)
	}
	return seen, seen.readBack(ctx, store, before)
}

func (s *sightings) publish(ctx context.Context, store eventhub.Store, tape io.Reader) (err error) {
	hub := eventhub.New(eventhub.Config{Store: store})
	live, listened := hub.Live(ctx, eventhub.Filter{}), make(chan error)
	go func() {
		var err error
		for env, failure := range live {
			if failure == nil {
				s.broadcast = append(s.broadcast, env.ID)
			} else if !errors.Is(failure, eventhub.ErrClosed) {
				err = failure
			}
		}
		listened <- err
	}()
	defer func() { err = errors.Join(err, hub.Close(ctx), <-listened) }() // Close drains all three

	observer := eventhub.Observer{OnEvent: func(env eventhub.Envelope) { s.observer = append(s.observer, env.ID) }}
	if _, err = hub.Observe(eventhub.Filter{}, observer, eventhub.WithPolicy(eventhub.WaitForRoom)); err != nil {
		return err
	}
	lines := eventhub.NewReader(tape)
	for env, err := range lines.All() {
		if err != nil {
			return err
		}
		if _, err = hub.Publish(ctx, env.Session, env.Event, eventhub.AsRecorded(env)); err != nil {
			return &eventhub.LineError{Line: lines.Line(), Err: err}
		}
	}
	return nil
}

func (s *sightings) readBack(ctx context.Context, store eventhub.Store, after eventhub.Cursor) error {
	hub := eventhub.New(eventhub.Config{Store: store})
	defer hub.Close(ctx)
	for env, err := range hub.History(ctx, eventhub.Filter{}, after) {
		if err != nil {
			return err
		}
		delta, _ := env.Event.(eventhub.TextDelta)
		s.store = append(s.store, env.ID)
		s.text[env.Session] += delta.Delta
	}
	return nil
}

func (s *sightings) print(out io.Writer) {
	for _, session := range slices.Sorted(maps.Keys(s.text)) {
		fmt.Fprintf(out, "%-44q %5d bytes  %.40q\n", session, len(s.text[session]), s.text[session])
	}
	fmt.Fprintf(out, "\nobserver %d, broadcast %d, store %d events in %d sessions\n", len(s.observer), len(s.broadcast), len(s.store), len(s.text))
	if slices.Equal(s.observer, s.broadcast) && slices.Equal(s.observer, s.store) {
		fmt.Fprintln(out, "All three saw the same IDs in the same order.")
	} else {
		fmt.Fprintln(out, "The log keeps one event per ID, so it left out those that it had already.")
	}
}
