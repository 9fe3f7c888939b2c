package main

import (
	"context"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/eventhub-go/eventhub"
)

// exported is the result of an export to a file.
type exported struct {
	Events int64 `json:"events"`
	// Cursor is the cursor of the last event, from which --after goes on. If there was no
	// event, it is the cursor that --after gave.
	Cursor eventhub.Cursor `json:"cursor,omitzero"`
}

func (a *app) exportCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "export [FILE]",
		Short: "Write events as JSON Lines",
		Long: `Write the events that pass the filters as JSON Lines, in the order of the log, to FILE or
to standard output. FILE is replaced only once the export is complete.`,
		Example: `  eventhub export backup.jsonl
  eventhub export --session run-1 | gzip > run-1.jsonl.gz`,
		Args: arguments(0, 1),
	}
	selected := selectionFlags(command)
	command.RunE = a.onHub(func(ctx context.Context, hub *eventhub.Hub, args []string) error {
		if err := selected.checkSession(ctx, hub); err != nil {
			return err
		}
		if len(args) == 0 || args[0] == "-" {
			return a.exportToStdout(ctx, hub, selected)
		}
		return a.exportToFile(ctx, hub, selected, args[0])
	})
	return command
}

func (a *app) exportToStdout(ctx context.Context, hub *eventhub.Hub, selected *selection) error {
	if a.out.isTerminal() {
		// A table prints the same JSON, but escapes what could control the terminal.
		a.json = true
		return a.eventTable(true).print(hub.History(ctx, selected.Filter, selected.after), "")
	}
	_, err := a.writeEvents(ctx, hub, selected, a.out)
	return err
}

func (a *app) exportToFile(ctx context.Context, hub *eventhub.Hub, selected *selection, path string) error {
	var result exported
	err := replaceFile(path, a.db, func(w io.Writer) (err error) {
		result, err = a.writeEvents(ctx, hub, selected, w)
		return err
	})
	if err != nil {
		return fmt.Errorf("export to %s: %w", path, err)
	}
	return printResult(a, result, "Exported %s to %s.", counted(result.Events, "event"), path)
}

// writeEvents writes the selected events as JSON Lines, and shows its progress.
func (a *app) writeEvents(ctx context.Context, hub *eventhub.Hub, selected *selection, w io.Writer) (exported, error) {
	result := exported{Cursor: selected.after}
	head, err := hub.Head(ctx)
	if err != nil {
		return result, err
	}
	progress := a.newProgress("Exported", "event")
	defer progress.erase()

	lines := eventhub.NewWriter(w)
	var firstSeq int64
	for env, err := range hub.History(ctx, selected.Filter, selected.after) {
		if err != nil {
			_ = lines.Flush() // so that the last line is whole
			return result, err
		}
		if err := lines.Write(env); err != nil {
			_ = lines.Flush() // likewise
			return result, err
		}
		if result.Events == 0 {
			firstSeq = env.Cursor.Seq()
		}
		result.Events++
		result.Cursor = env.Cursor
		// How many events will pass the filter is not known, so the share is that of the log.
		progress.update(result.Events, env.Cursor.Seq()-firstSeq, head.Seq()-firstSeq)
	}
	return result, lines.Flush()
}
