package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/eventhub-go/eventhub"
)

type exported struct {
	Events int64 `json:"events"`
	// Cursor is that of the last event, from which --after goes on.
	Cursor eventhub.Cursor `json:"cursor,omitzero"`
}

func (a *app) exportCommand() *cobra.Command {
	command := &cobra.Command{
		Use: "export [FILE]", Short: "Write events as JSON Lines", Args: arguments(0, 1),
		Long: `Write the events that pass the filters as JSON Lines, in the order of the log, to FILE or
to standard output. FILE is replaced only once the export is complete.`,
		Example: `  eventhub export backup.jsonl
  eventhub export --session run-1 | gzip > run-1.jsonl.gz`,
	}
	selected := selectionFlags(command)
	command.RunE = a.onHub(func(ctx context.Context, hub *eventhub.Hub, args []string) error {
		if err := selected.checkSession(ctx, hub); err != nil {
			return err
		}
		toStdout := len(args) == 0 || args[0] == "-"
		if toStdout && a.out.width > 0 {
			a.json = true
			return a.eventTable(true).print(hub.History(ctx, selected.Filter, selected.after), "")
		}
		result := exported{Cursor: selected.after}
		write := func(w io.Writer) error { return a.export(ctx, hub, selected, w, &result) }
		if toStdout {
			return write(a.out)
		}
		if err := a.db.replaceFile(args[0], write); err != nil {
			return fmt.Errorf("export to %s: %w", args[0], err)
		}
		return report(a, result, "Exported %s to %s.", counted(result.Events, "event"), args[0])
	})
	return command
}

func (a *app) export(ctx context.Context, hub *eventhub.Hub, selected *selection, w io.Writer, result *exported) error {
	head, err := hub.Head(ctx)
	if err != nil {
		return err
	}
	lines, progress := eventhub.NewWriter(w), a.newProgress("Exported", "event")
	defer progress.erase()
	var first int64
	for env, err := range hub.History(ctx, selected.Filter, selected.after) {
		if err == nil {
			err = lines.Write(env)
		}
		if err != nil {
			_ = lines.Flush() // so that the last line is whole
			return err
		}
		first, result.Events, result.Cursor = cmp.Or(first, env.Cursor.Seq()), result.Events+1, env.Cursor
		progress.update(result.Events, env.Cursor.Seq()-first, head.Seq()-first)
	}
	return lines.Flush()
}

// replaceFile leaves the file at path as it was unless write succeeds. A new file
// is for its owner alone.
func (d database) replaceFile(path string, write func(io.Writer) error) error {
	old, err := os.Stat(path)
	switch {
	case err != nil:
	case !old.Mode().IsRegular():
		stream, err := os.OpenFile(path, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		return errors.Join(write(stream), stream.Close())
	case d.owns(old) || isSQLite(path):
		return usagef("that file belongs to a SQLite database, which the export would destroy")
	default:
		if path, err = filepath.EvalSymlinks(path); err != nil {
			return err
		}
	}
	file, err := os.CreateTemp(filepath.Dir(path), ".eventhub-export-*")
	if failure, ok := errors.AsType[*os.PathError](err); ok {
		return fmt.Errorf("its directory cannot be used: %w", failure.Err)
	} else if err != nil {
		return err
	}
	if old != nil {
		_ = file.Chmod(old.Mode().Perm()) // not every file system has permissions
	}
	if err = write(file); err == nil {
		err = file.Sync()
	}
	if err = cmp.Or(err, file.Close()); err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		_ = os.Remove(file.Name())
	}
	return err
}

// owns reports whether file is one of the database's. It opens none of them: on
// Unix, closing a file drops the locks that SQLite holds on it.
func (d database) owns(file os.FileInfo) bool {
	path, err := filepath.EvalSymlinks(d.location)
	return err == nil && slices.ContainsFunc([]string{"", "-wal", "-shm"}, func(suffix string) bool {
		own, err := os.Stat(path + suffix)
		return err == nil && os.SameFile(own, file)
	})
}

func isSQLite(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	head, _ := io.ReadAll(io.LimitReader(file, 16))
	return strings.HasPrefix(string(head), "SQLite format 3")
}
