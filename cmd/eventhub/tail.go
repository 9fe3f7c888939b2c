package main

import (
	"context"
	"errors"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/eventhub-go/eventhub"
)

func (a *app) tailCommand() *cobra.Command {
	command := &cobra.Command{
		Use: "tail", Short: "Show the latest events, and follow new ones", Args: arguments(0, 0),
		Long: "Show the last 20 events that pass the filters, or with --since or --after all from there on.",
		Example: `  eventhub tail --follow --exclude '*:delta'
  eventhub tail --session run-1 --all
  eventhub tail --name 'tool:*' --since 2h --json`,
	}
	var follow, all bool
	last := int64(-1)
	command.Flags().BoolVarP(&follow, "follow", "f", false, "go on with new events until interrupted")
	command.Flags().VarP(flagOf(&last, parseCount(0)), "last", "n", "show the last `n` events")
	command.Flags().BoolVar(&all, "all", false, "show all events")
	command.MarkFlagsMutuallyExclusive("last", "all")
	selected := selectionFlags(command)
	command.RunE = a.onHub(func(ctx context.Context, hub *eventhub.Hub, _ []string) error {
		if last < 0 && !all && selected.Since.IsZero() && selected.after.IsZero() {
			last = 20
		}
		after, err := selected.beforeLast(ctx, hub, last)
		if err == nil {
			err = selected.checkSession(ctx, hub)
		}
		if follow && errors.Is(err, eventhub.ErrNotFound) {
			a.note("Waiting for the session %q to begin.", selected.Session)
		} else if err != nil {
			return err
		}
		events := a.eventTable(selected.Session == "")
		if follow {
			return followInto(ctx, hub, selected.Filter, after, events)
		}
		return events.print(hub.History(ctx, selected.Filter, after), "No events.")
	})
	return command
}

// beforeLast returns the cursor after which the last n selected events follow, or
// all of them if n is negative.
func (s *selection) beforeLast(ctx context.Context, hub *eventhub.Hub, n int64) (eventhub.Cursor, error) {
	const pageSize = 1000
	if _, err := hub.Read(ctx, eventhub.Query{Cursor: s.after, Limit: 1}); err != nil || n < 0 {
		return s.after, err
	}
	start, err := hub.Head(ctx)
	for page := (eventhub.Page{More: true}); err == nil && page.More && n > 0; {
		page, err = hub.Read(ctx, eventhub.Query{Filter: s.Filter, Cursor: page.Next, Backward: true, Limit: int(min(n, pageSize))})
		for _, env := range page.Events {
			if env.Cursor.Seq() <= s.after.Seq() {
				return start, nil
			}
			start, n = eventhub.NewCursor(env.Cursor.Log(), env.Cursor.Seq()-1), n-1
		}
	}
	return start, err
}

func followInto(ctx context.Context, hub *eventhub.Hub, filter eventhub.Filter, after eventhub.Cursor, events *table[eventhub.Envelope]) error {
	feed, err := hub.OpenFollow(filter, after)
	if err != nil {
		return err
	}
	defer feed.Close()
	for err == nil {
		err = events.print(listed(feed.Next(ctx)), "")
	}
	if ctx.Err() != nil {
		return nil // the way to stop following
	}
	return err
}

func (a *app) eventTable(withSession bool) *table[eventhub.Envelope] {
	header := "TIME,POS,NAME,PAYLOAD"
	if withSession {
		header = "TIME,SESSION,POS,NAME,PAYLOAD"
	}
	return newTable(a, header, func(env eventhub.Envelope) []string {
		cells := []string{env.Time.Format("2006-01-02T15:04:05.000Z")}
		if withSession {
			cells = append(cells, env.Session)
		}
		position := ""
		if env.Position > 0 {
			position = strconv.FormatInt(env.Position, 10)
		}
		payload, _ := eventhub.AppendPayload(nil, env.Event) // it came from the log
		return append(cells, position, env.Name(), escapeJSON(string(payload)))
	})
}
