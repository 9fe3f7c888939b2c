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
	"iter"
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
	flag.Parse()
	if flag.NArg() != 1 {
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

// report says what each of the three subscribers saw.
type report struct {
	// Each list has the IDs of the events, in the order in which that subscriber got them.
	observer  []eventhub.ID
	broadcast []eventhub.ID
	store     []eventhub.ID
	// text has the stored text deltas of each session, joined.
	text map[string]string
}

// replay publishes the tape into the SQLite file db, and reads back what that added.
func replay(ctx context.Context, tape, db string) (*report, error) {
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

	// The file may have events from an earlier run. This run's come after its head.
	before, err := store.Head(ctx)
	if err != nil {
		return nil, err
	}
	seen := &report{text: map[string]string{}}
	if err := seen.publish(ctx, store, file); err != nil {
		return nil, fmt.Errorf("%s: %w", tape, err)
	}
	if err := seen.readBack(ctx, store, before); err != nil {
		return nil, err
	}
	return seen, nil
}

// publish sends the tape through a hub, and fills in what the observer and the broadcast
// saw. Each of the two lists is written by one goroutine, which has ended when publish returns.
func (r *report) publish(ctx context.Context, store eventhub.Store, tape io.Reader) error {
	hub := eventhub.New(eventhub.Config{Store: store})

	live := hub.Live(ctx, eventhub.Filter{})
	listened := make(chan error)
	go func() { listened <- r.listen(live) }()

	publishErr := r.observeAndPublish(ctx, hub, tape)
	closeErr := hub.Close(ctx) // Close drains all three subscribers, and ends the live stream
	listenErr := <-listened
	return errors.Join(publishErr, closeErr, listenErr)
}

// listen collects the live events until the hub closes. It returns the last error of the
// stream other than the hub's closing.
func (r *report) listen(live iter.Seq2[eventhub.Envelope, error]) error {
	var lastErr error
	for env, err := range live {
		if err == nil {
			r.broadcast = append(r.broadcast, env.ID)
		} else if !errors.Is(err, eventhub.ErrClosed) {
			lastErr = err
		}
	}
	return lastErr
}

// observeAndPublish adds the observer to the hub, and publishes each line of the tape.
func (r *report) observeAndPublish(ctx context.Context, hub *eventhub.Hub, tape io.Reader) error {
	observer := eventhub.Observer{
		OnEvent: func(env eventhub.Envelope) { r.observer = append(r.observer, env.ID) },
	}
	// With WaitForRoom an observer that falls behind slows Publish down, and skips nothing.
	_, err := hub.Observe(eventhub.Filter{}, observer, eventhub.WithPolicy(eventhub.WaitForRoom))
	if err != nil {
		return err
	}

	lines := eventhub.NewReader(tape)
	for env, err := range lines.All() {
		if err != nil {
			return err
		}
		// AsRecorded keeps the ID and the time that the event has on the tape.
		_, err = hub.Publish(ctx, env.Session, env.Event, eventhub.AsRecorded(env))
		if err != nil {
			return &eventhub.LineError{Line: lines.Line(), Err: err}
		}
	}
	return nil
}

// readBack fills in what the store has after a cursor.
func (r *report) readBack(ctx context.Context, store eventhub.Store, after eventhub.Cursor) error {
	hub := eventhub.New(eventhub.Config{Store: store})
	defer hub.Close(ctx)
	for env, err := range hub.History(ctx, eventhub.Filter{}, after) {
		if err != nil {
			return err
		}
		r.store = append(r.store, env.ID)
		// Any other event adds "", so a session without text is listed too.
		delta, _ := env.Event.(eventhub.TextDelta)
		r.text[env.Session] += delta.Delta
	}
	return nil
}

// print writes a line for each session, and then compares the three subscribers.
func (r *report) print(out io.Writer) {
	for _, session := range slices.Sorted(maps.Keys(r.text)) {
		text := r.text[session]
		fmt.Fprintf(out, "%-44q %5d bytes  %.40q\n", session, len(text), text)
	}
	fmt.Fprintf(out, "\nobserver %d, broadcast %d, store %d events in %d sessions\n",
		len(r.observer), len(r.broadcast), len(r.store), len(r.text))
	if slices.Equal(r.observer, r.broadcast) && slices.Equal(r.observer, r.store) {
		fmt.Fprintln(out, "All three saw the same IDs in the same order.")
	} else {
		fmt.Fprintln(out, "The log keeps one event per ID, so it left out those that it had already.")
	}
}
