package main

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/eventhub-go/eventhub"
)

const (
	// The default and the limit of --max-event-size.
	defaultEventMiB = 4
	maxEventMiB     = 256

	// maxProblems is how many bad lines are reported, and also how many events that differ
	// from those in the log.
	maxProblems = 10

	// A batch is stored when it has batchEvents events, or took batchBytes of the file.
	batchEvents = 8192
	batchBytes  = 4 << 20
)

// imported is the result of an import.
type imported struct {
	// Events counts the events in the file.
	Events int64 `json:"events"`
	// Added counts the events that were new to the log.
	Added int64 `json:"added"`
	// Present counts the events whose ID the log had already.
	Present int64 `json:"present"`
	// Differing counts the Present events that the log has with other content.
	Differing int64 `json:"differing"`
}

// done returns how many of the file's events have been through the store.
func (r imported) done() int64 { return r.Added + r.Present }

func (r imported) summary() string {
	text := "Imported " + counted(r.Added, "event")
	if r.Present > 0 {
		text += "; the log had " + counted(r.Present, "event") + " already"
	}
	if r.Differing > 0 {
		text += fmt.Sprintf(", %d with other content", r.Differing)
	}
	return text + "."
}

// importer is one import. It reads the file twice: first to check all of it, so that a
// bad file changes nothing, and then to add its events. Neither pass holds the whole
// file in memory.
type importer struct {
	*app
	maxMiB int64    // the limit on one payload
	ids    *idCheck // set by withCheckedInput
	imported
}

func (a *app) importCommand() *cobra.Command {
	im := &importer{app: a, maxMiB: defaultEventMiB}
	var onlyCheck bool
	command := &cobra.Command{
		Use:   "import FILE",
		Short: "Add the events of a JSON Lines file",
		Long: `Add the events of a JSON Lines file, or of standard input if FILE is -, with their IDs and
times. The database is created if it is missing.

The whole file is checked first, so a bad one changes nothing. An event whose ID the log
has already is left out, so a repeated import adds nothing. Consumers and webhooks get
the added events like any others.`,
		Example: `  eventhub import backup.jsonl --db events.db
  gunzip < run-1.jsonl.gz | eventhub import - --db events.db`,
		Args: arguments(1, 1),
		RunE: func(command *cobra.Command, args []string) error {
			if im.maxMiB > maxEventMiB {
				return usagef("--max-event-size counts MiB, and is at most %d", maxEventMiB)
			}
			if onlyCheck {
				a.argsAccepted = true
				return im.runCheck(command.Context(), args[0])
			}
			return a.onDatabase(im.runImport)(command, args)
		},
	}
	flags := command.Flags()
	flags.BoolVar(&onlyCheck, "check", false, "only check the file; this needs no database")
	flags.Var(flagOf(&im.maxMiB, parseCount(1)), "max-event-size", "refuse a payload over so many `MiB` (default 4)")
	return command
}

// runCheck is the command with --check.
func (im *importer) runCheck(ctx context.Context, path string) error {
	return im.withCheckedInput(ctx, path, func(in *input) error {
		return printResult(im.app, im.imported, "%s has %s and can be imported.", in.name, counted(im.Events, "event"))
	})
}

// runImport is the command without --check. A database that cannot be used is refused
// before the long check of the file, and one that is missing is created only after it.
func (im *importer) runImport(ctx context.Context, args []string) error {
	if err := im.checkDatabase(ctx); err != nil {
		return err
	}
	return im.withCheckedInput(ctx, args[0], func(in *input) error {
		store, err := im.db.open(ctx, mayCreate)
		if err != nil {
			return err
		}
		addErr := im.add(ctx, store, in.reread())
		if err := errors.Join(addErr, store.Close()); err != nil {
			return fmt.Errorf("stopped after %d of %s; import again to add the rest: %w",
				im.done(), counted(im.Events, "event"), err)
		}
		return printResult(im.app, im.imported, "%s", im.summary())
	})
}

// checkDatabase returns nil if the database can be opened, or does not exist yet.
func (im *importer) checkDatabase(ctx context.Context) error {
	store, err := im.db.open(ctx, mustExist)
	if errors.Is(err, eventhub.ErrNotFound) {
		return nil
	}
	if err != nil {
		return err
	}
	return store.Close()
}

// withCheckedInput makes the first pass over the file, and calls use if all of it is good.
func (im *importer) withCheckedInput(ctx context.Context, path string, use func(*input) error) error {
	in, err := openInput(ctx, path, im.in)
	if err != nil {
		return err
	}
	defer in.close()
	im.ids = newIDCheck()
	defer im.ids.close()

	problems, err := im.findProblems(ctx, in)
	switch {
	case ctx.Err() != nil:
		return fmt.Errorf("nothing was imported: %w", context.Cause(ctx))
	case in.readErr != nil || err != nil:
		return fmt.Errorf("nothing was imported from %s: %w", in.name, errors.Join(in.readErr, err))
	case len(problems) > 0:
		first := fmt.Errorf("nothing was imported from %s: %w", in.name, problems[0])
		return fileError{error: first, others: problems[1:]}
	case im.Events == 0:
		fmt.Fprintln(im.log, "warning:", escape(in.name), "has no events")
	}
	return use(in)
}

// findProblems counts the file's events, and returns up to maxProblems mistakes in it.
// The error is for a check that could not be completed.
func (im *importer) findProblems(ctx context.Context, in *input) (problems []error, err error) {
	progress := im.newProgress("Checked", "event")
	defer progress.erase()

	lines := im.newReader(in)
	var payload []byte
	for env, problem := range lines.All() {
		if problem == nil {
			payload, problem = im.encodePayload(payload[:0], env.Event, lines.Line())
		}
		if problem != nil {
			problems = append(problems, problem)
			if len(problems) == maxProblems {
				break
			}
			continue
		}
		if err := im.ids.add(&env, payload, lines.Line()); err != nil {
			return nil, err
		}
		if ctx.Err() != nil {
			return nil, context.Cause(ctx)
		}
		im.Events++
		progress.update(im.Events, in.bytesRead, in.size)
	}
	clashes, err := im.ids.clashes(maxProblems - len(problems))
	return append(problems, clashes...), err
}

// encodePayload appends the payload of a line's event to the empty buffer, and refuses
// one that is too large.
func (im *importer) encodePayload(buffer []byte, event eventhub.Event, line int) ([]byte, error) {
	payload, err := eventhub.AppendPayload(buffer, event)
	if err != nil {
		return payload, err
	}
	if len(payload) > im.maxPayload() {
		return payload, fmt.Errorf("line %d: the payload is %d bytes, over the limit of %d MiB (--max-event-size)",
			line, len(payload), im.maxMiB)
	}
	return payload, nil
}

// maxPayload returns the limit on one payload in bytes.
func (im *importer) maxPayload() int { return int(im.maxMiB) << 20 }

func (im *importer) newReader(r io.Reader) *eventhub.Reader {
	lines := eventhub.NewReader(r)
	lines.MaxLineSize = 4 * im.maxPayload() // room for other writers' escapes and spaces
	return lines
}

// importBatch holds events that are stored together.
type importBatch struct {
	entries []eventhub.Entry
	lines   []int // the line of each entry
}

// add is the second pass, which stores the events of a text that has been checked. It
// appends to the store directly, because a hub would not say which events are repeats.
func (im *importer) add(ctx context.Context, store eventhub.Store, text *io.SectionReader) error {
	progress := im.newProgress("Imported", "event")
	defer progress.erase()

	var (
		batch      importBatch
		batchStart int64 // how much of the text had been read when the batch began
	)
	lines := im.newReader(text)
	for env, err := range lines.All() {
		if err != nil {
			return fmt.Errorf("the file has changed since it was checked: %w", err)
		}
		batch.entries = append(batch.entries, eventhub.Entry{Envelope: env})
		batch.lines = append(batch.lines, lines.Line())

		offset, _ := text.Seek(0, io.SeekCurrent) // staying in place cannot fail
		if len(batch.entries) == batchEvents || offset-batchStart >= batchBytes {
			if err := im.storeBatch(ctx, store, &batch, progress); err != nil {
				return err
			}
			batchStart = offset
		}
	}
	if im.done()+int64(len(batch.entries)) != im.Events {
		return errors.New("the file has changed since it was checked")
	}
	return im.storeBatch(ctx, store, &batch, progress)
}

// storeBatch appends a batch to the log, counts its events, and empties it.
func (im *importer) storeBatch(ctx context.Context, store eventhub.Store, batch *importBatch, progress *progress) error {
	receipts, err := store.Append(ctx, batch.entries)
	if err != nil {
		return err
	}
	for i, receipt := range receipts {
		if receipt.First == nil {
			im.Added++
			continue
		}
		im.Present++
		env := &batch.entries[i].Envelope
		if im.ids.sameContent(env, receipt.First) {
			continue
		}
		im.Differing++
		if im.Differing <= maxProblems {
			progress.erase()
			fmt.Fprintf(im.log, "warning: line %d: the log has another event with the ID %s, and keeps that\n",
				batch.lines[i], env.ID)
		}
	}
	progress.update(im.done(), im.done(), im.Events)

	clear(batch.entries) // let the events be collected
	batch.entries = batch.entries[:0]
	batch.lines = batch.lines[:0]
	return nil
}
