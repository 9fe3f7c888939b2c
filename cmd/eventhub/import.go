package main

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/eventhub-go/eventhub"
)

type imported struct {
	// Events counts those in the file.
	Events int64 `json:"events"`
	Added  int64 `json:"added"`
	// Present counts those whose ID the log had, and Differing those of them that it
	// had with other content.
	Present   int64 `json:"present"`
	Differing int64 `json:"differing"`
}

type importer struct {
	*app
	maxMiB int64
	ids    *idCheck
	imported
}

func (a *app) importCommand() *cobra.Command {
	im, check := &importer{app: a, maxMiB: 4}, false
	command := &cobra.Command{
		Use: "import FILE", Short: "Add the events of a JSON Lines file", Args: arguments(1, 1),
		Long: `Add the events of a JSON Lines file, or of standard input if FILE is -, with their IDs and
times. The database is created if it is missing.

The whole file is checked first, so a bad one changes nothing. An event whose ID the log
has already is left out, so a repeated import adds nothing. Consumers and webhooks get
the added events like any others.`,
		Example: `  eventhub import backup.jsonl --db events.db
  gunzip < run-1.jsonl.gz | eventhub import - --db events.db`,
		RunE: func(command *cobra.Command, args []string) error {
			const mostMiB = 256
			if im.maxMiB > mostMiB {
				return usagef("--max-event-size counts MiB, and is at most %d", mostMiB)
			}
			if !check {
				return a.action(im.run)(command, args)
			}
			a.started = true
			return im.checked(command.Context(), args[0], func(t *tape) error {
				return report(a, im.imported, "%s has %s and can be imported.", t.name, counted(im.Events, "event"))
			})
		},
	}
	command.Flags().BoolVar(&check, "check", false, "only check the file; this needs no database")
	command.Flags().Var(flagOf(&im.maxMiB, parseCount(1)), "max-event-size", "refuse a payload over so many `MiB` (default 4)")
	return command
}

func (im *importer) run(ctx context.Context, args []string) error {
	// A database that cannot be used is refused before a long check, and one that is
	// missing is created only after it.
	if store, err := im.db.open(ctx, mustExist); !errors.Is(err, eventhub.ErrNotFound) {
		if err != nil {
			return err
		}
		if err = store.Close(); err != nil {
			return err
		}
	}
	return im.checked(ctx, args[0], func(t *tape) error {
		store, err := im.db.open(ctx, mayCreate)
		if err != nil {
			return err
		}
		if err = errors.Join(im.add(ctx, store, t.again()), store.Close()); err != nil {
			return fmt.Errorf("stopped after %d of %s; import again to add the rest: %w", im.Added+im.Present, counted(im.Events, "event"), err)
		}
		text := "Imported " + counted(im.Added, "event")
		if im.Present > 0 {
			text += "; the log had " + counted(im.Present, "event") + " already"
		}
		if im.Differing > 0 {
			text += fmt.Sprintf(", %d with other content", im.Differing)
		}
		return report(im.app, im.imported, "%s.", text)
	})
}

// checked calls then if all of the file is good.
func (im *importer) checked(ctx context.Context, path string, then func(*tape) error) error {
	t, err := openTape(ctx, path, im.in)
	if err != nil {
		return err
	}
	defer t.close()
	im.ids = newIDCheck()
	defer im.ids.close()

	problems, err := im.check(ctx, t)
	switch {
	case ctx.Err() != nil:
		return fmt.Errorf("nothing was imported: %w", context.Cause(ctx))
	case t.err != nil || err != nil:
		return fmt.Errorf("nothing was imported from %s: %w", t.name, errors.Join(t.err, err))
	case len(problems) > 0:
		return fileError{fmt.Errorf("nothing was imported from %s: %w", t.name, problems[0]), problems[1:]}
	case im.Events == 0:
		fmt.Fprintln(im.log, "warning:", escape(t.name), "has no events")
	}
	return then(t)
}

const maxProblems = 10

func (im *importer) maxPayload() int { return int(im.maxMiB) << 20 }

func (im *importer) newReader(r io.Reader) *eventhub.Reader {
	lines := eventhub.NewReader(r)
	lines.MaxLineSize = 4 * im.maxPayload() // room for other writers' escapes and spaces
	return lines
}

func (im *importer) check(ctx context.Context, t *tape) (problems []error, err error) {
	lines, progress := im.newReader(t), im.newProgress("Checked", "event")
	defer progress.erase()
	var payload []byte
	for env, problem := range lines.All() {
		if problem == nil {
			payload, problem = eventhub.AppendPayload(payload[:0], env.Event)
		}
		if problem == nil && len(payload) > im.maxPayload() {
			problem = fmt.Errorf("line %d: the payload is %d bytes, over the limit of %d MiB (--max-event-size)", lines.Line(), len(payload), im.maxPayload()>>20)
		}
		if problem != nil {
			if problems = append(problems, problem); len(problems) == maxProblems {
				break
			}
			continue
		}
		if err = im.ids.add(&env, payload, lines.Line()); err != nil || ctx.Err() != nil {
			return nil, err
		}
		im.Events++
		progress.update(im.Events, t.read, t.size)
	}
	clashes, err := im.ids.clashes(maxProblems - len(problems))
	return append(problems, clashes...), err
}

// add goes around the hub, which would tell nothing of repeats.
func (im *importer) add(ctx context.Context, store eventhub.Store, text *io.SectionReader) error {
	const batchEvents, batchBytes = 8192, 4 << 20
	lines, progress := im.newReader(text), im.newProgress("Imported", "event")
	defer progress.erase()
	var (
		batch   []eventhub.Entry
		numbers []int
		began   int64
	)
	flush := func() error {
		receipts, err := store.Append(ctx, batch)
		if err != nil {
			return err
		}
		for i, receipt := range receipts {
			im.count(&batch[i].Envelope, receipt.First, numbers[i], progress)
		}
		progress.update(im.Added+im.Present, im.Added+im.Present, im.Events)
		clear(batch)
		batch, numbers = batch[:0], numbers[:0]
		return nil
	}
	for env, err := range lines.All() {
		if err != nil {
			return fmt.Errorf("the file has changed since it was checked: %w", err)
		}
		batch, numbers = append(batch, eventhub.Entry{Envelope: env}), append(numbers, lines.Line())
		if at, _ := text.Seek(0, io.SeekCurrent); len(batch) == batchEvents || at-began >= batchBytes {
			if began, err = at, flush(); err != nil {
				return err
			}
		}
	}
	if im.Added+im.Present+int64(len(batch)) != im.Events {
		return errors.New("the file has changed since it was checked")
	}
	return flush()
}

func (im *importer) count(env, stored *eventhub.Envelope, line int, progress *progress) {
	if stored == nil {
		im.Added++
		return
	}
	if im.Present++; im.ids.same(env, stored) {
		return
	}
	if im.Differing++; im.Differing <= maxProblems {
		progress.erase()
		fmt.Fprintf(im.log, "warning: line %d: the log has another event with the ID %s, and keeps that\n", line, env.ID)
	}
}
