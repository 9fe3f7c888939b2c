package main

import (
	"context"
	"errors"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/eventhub-go/eventhub"
)

const (
	// defaultLast is how many events tail shows if no flag says where to begin.
	defaultLast = 20
	// unlimited stands for all events where a number of them is expected.
	unlimited = -1
)

// tailOptions holds the flags of the tail command.
type tailOptions struct {
	selected *selection
	follow   bool
	all      bool
	last     int64 // unlimited if --last is not given
}

func (a *app) tailCommand() *cobra.Command {
	options := &tailOptions{last: unlimited}
	command := &cobra.Command{
		Use:   "tail",
		Short: "Show the latest events, and follow new ones",
		Long:  "Show the last 20 events that pass the filters, or with --since or --after all from there on.",
		Example: `  eventhub tail --follow --exclude '*:delta'
  eventhub tail --session run-1 --all
  eventhub tail --name 'tool:*' --since 2h --json`,
		Args: arguments(0, 0),
		RunE: a.onHub(func(ctx context.Context, hub *eventhub.Hub, _ []string) error {
			return a.runTail(ctx, hub, options)
		}),
	}
	flags := command.Flags()
	flags.BoolVarP(&options.follow, "follow", "f", false, "go on with new events until interrupted")
	flags.VarP(flagOf(&options.last, parseCount(0)), "last", "n", "show the last `n` events")
	flags.BoolVar(&options.all, "all", false, "show all events")
	command.MarkFlagsMutuallyExclusive("last", "all")
	options.selected = selectionFlags(command)
	return command
}

// count returns how many of the selected events to show, which may be unlimited.
func (o *tailOptions) count() int64 {
	startGiven := o.last != unlimited || o.all || !o.selected.Since.IsZero() || !o.selected.after.IsZero()
	if !startGiven {
		return defaultLast
	}
	return o.last
}

func (a *app) runTail(ctx context.Context, hub *eventhub.Hub, options *tailOptions) error {
	selected := options.selected
	after, err := cursorBeforeLast(ctx, hub, selected, options.count())
	if err != nil {
		return err
	}
	err = selected.checkSession(ctx, hub)
	switch {
	case options.follow && errors.Is(err, eventhub.ErrNotFound):
		a.printNote("Waiting for the session %q to begin.", selected.Session)
	case err != nil:
		return err
	}

	events := a.eventTable(selected.Session == "")
	if !options.follow {
		return events.print(hub.History(ctx, selected.Filter, after), "No events.")
	}
	feed, err := hub.OpenFollow(selected.Filter, after)
	if err != nil {
		return err
	}
	defer feed.Close()
	err = printFeed(ctx, feed, events)
	if ctx.Err() != nil {
		return nil // an interrupt is the normal way to stop following
	}
	return err
}

// cursorBeforeLast returns the cursor after which the last n selected events follow. For
// an unlimited n, that is the cursor at which the selection begins.
func cursorBeforeLast(ctx context.Context, hub *eventhub.Hub, selected *selection, n int64) (eventhub.Cursor, error) {
	const pageSize = 1000
	// The read refuses an --after that is pruned, foreign or beyond the end of the log.
	if _, err := hub.Read(ctx, eventhub.Query{Cursor: selected.after, Limit: 1}); err != nil {
		return eventhub.Cursor{}, err
	}
	if n == unlimited {
		return selected.after, nil
	}
	start, err := hub.Head(ctx)
	if err != nil {
		return eventhub.Cursor{}, err
	}

	// Reading backward from the end of the log, start moves to just before each event.
	query := eventhub.Query{Filter: selected.Filter, Backward: true}
	for n > 0 {
		query.Limit = int(min(n, pageSize))
		page, err := hub.Read(ctx, query)
		if err != nil {
			return eventhub.Cursor{}, err
		}
		for _, env := range page.Events {
			if env.Cursor.Seq() <= selected.after.Seq() {
				return start, nil
			}
			start = eventhub.NewCursor(env.Cursor.Log(), env.Cursor.Seq()-1)
			n--
		}
		if !page.More {
			break
		}
		query.Cursor = page.Next
	}
	return start, nil
}

// printFeed prints each batch of the feed as it comes, until there is an error.
func printFeed(ctx context.Context, feed *eventhub.Feed, events *table[eventhub.Envelope]) error {
	for {
		batch, err := feed.Next(ctx)
		if err != nil {
			return err
		}
		if err := events.printSlice(batch, ""); err != nil {
			return err
		}
	}
}

// eventTable returns a table of events, with or without a column for their sessions.
func (a *app) eventTable(withSession bool) *table[eventhub.Envelope] {
	header := "TIME,POS,NAME,PAYLOAD"
	if withSession {
		header = "TIME,SESSION,POS,NAME,PAYLOAD"
	}
	return newTable(a, header, func(env eventhub.Envelope) []string { return eventCells(env, withSession) })
}

func eventCells(env eventhub.Envelope, withSession bool) []string {
	cells := []string{env.Time.Format("2006-01-02T15:04:05.000Z")}
	if withSession {
		cells = append(cells, env.Session)
	}
	position := "" // for an event without a session
	if env.Position > 0 {
		position = strconv.FormatInt(env.Position, 10)
	}
	payload, _ := eventhub.AppendPayload(nil, env.Event) // an event from the log can be encoded
	return append(cells, position, env.Name(), escapeJSON(string(payload)))
}
