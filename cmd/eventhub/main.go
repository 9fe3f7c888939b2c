// Command eventhub looks into an event log and operates it. Run "eventhub help",
// or see docs/cli.md.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/eventhub-go/eventhub"
)

const (
	exitFailure     = 1
	exitUsage       = 2
	exitNotFound    = 3
	exitBadFile     = 4
	exitInterrupted = 130
	exitPipeClosed  = 141
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)   // a second signal ends the process at once
	signal.Ignore(syscall.SIGPIPE) // so that the database is closed when a reader such as head leaves
	a := &app{in: os.Stdin, out: newScreen(os.Stdout), log: newScreen(os.Stderr), getenv: os.Getenv}
	os.Exit(a.run(ctx, os.Args[1:]))
}

// app is one run of the command.
type app struct {
	in       io.Reader
	out, log screen
	getenv   func(string) string

	db                database
	json, wide, quiet bool
	started           bool // the arguments have been accepted
}

func (a *app) run(ctx context.Context, args []string) (exitCode int) {
	root := a.rootCommand()
	root.SetArgs(append([]string{}, args...)) // nil would mean os.Args
	root.SetOut(a.out)
	root.SetErr(a.log)
	command, err := root.ExecuteContextC(ctx)
	if err == nil {
		return 0
	}
	if write, ok := errors.AsType[*os.PathError](err); ok && errors.Is(write, syscall.EPIPE) {
		return exitPipeClosed
	}
	_, misused := errors.AsType[usageError](err)
	file, badFile := errors.AsType[fileError](err)
	if !a.started {
		// Cobra's suggestions have line breaks and tabs.
		err = errors.New(strings.Join(strings.Fields(err.Error()), " "))
	}
	fmt.Fprintln(a.log, "eventhub:", describe(err))
	for _, other := range file.others {
		fmt.Fprintln(a.log, "  also", describe(other))
	}
	switch {
	case misused || !a.started:
		fmt.Fprintf(a.log, "Run '%s --help' for usage.\n", command.CommandPath())
		return exitUsage
	case ctx.Err() != nil:
		return exitInterrupted
	case errors.Is(err, eventhub.ErrNotFound):
		return exitNotFound
	case badFile:
		return exitBadFile
	}
	return exitFailure
}

func (a *app) rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "eventhub",
		Short: "Look into an event log and operate it",
		Long: `Look into an event log and operate it. Every command may run beside the application.

Exit codes: 0 done, 1 failed, 2 wrong usage, 3 not found, 4 bad file, 130 interrupted.`,
		Example: `  eventhub import tape.jsonl --db events.db
  export EVENTHUB_DB=events.db
  eventhub sessions
  eventhub tail --session run-1 --follow`,
		Version:      version(),
		SilenceUsage: true, SilenceErrors: true,
	}
	flags := root.PersistentFlags()
	flags.StringVar(&a.db.location, "db", "", "SQLite `path` or postgres:// URL (default $"+dbVariable+")")
	flags.StringVar(&a.db.schema, "schema", "", "Postgres schema `name` (default $"+schemaVariable+", or public)")
	flags.BoolVar(&a.json, "json", false, "print JSON, one value per line")
	flags.BoolVar(&a.wide, "wide", false, "do not cut lines to the terminal's width")
	flags.BoolVarP(&a.quiet, "quiet", "q", false, "show no progress and no notes")
	root.AddCommand(a.sessionsCommand(), a.tailCommand(), a.stateCommand(), a.exportCommand(), a.importCommand(),
		a.consumersCommand(), a.deadLettersCommand(), a.pruneCommand(), a.copyCommand(), a.serveCommand())
	return root
}

func version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(unknown)"
}

type runFunc = func(*cobra.Command, []string) error

// action is a command that opens its database by itself.
func (a *app) action(do func(ctx context.Context, args []string) error) runFunc {
	return func(command *cobra.Command, args []string) error {
		a.started = true
		if err := a.chooseDatabase(); err != nil {
			return err
		}
		return do(command.Context(), args)
	}
}

// onHub is a command that works on a log that exists.
func (a *app) onHub(do func(ctx context.Context, hub *eventhub.Hub, args []string) error) runFunc {
	return a.action(func(ctx context.Context, args []string) error {
		store, err := a.db.open(ctx, mustExist)
		if err != nil {
			return err
		}
		return errors.Join(a.withHub(ctx, store, func(hub *eventhub.Hub) error { return do(ctx, hub, args) }), store.Close())
	})
}

// arguments accepts from least to most arguments, and otherwise shows what is wanted.
func arguments(least, most int) cobra.PositionalArgs {
	return func(command *cobra.Command, args []string) error {
		switch {
		case len(args) < least:
			return fmt.Errorf("an argument is missing: %s", command.UseLine())
		case len(args) > most:
			return fmt.Errorf("too many arguments: %s", command.UseLine())
		}
		return nil
	}
}

// usageError is a mistake on the command line.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// fileError is the first mistake in a file that was given.
type fileError struct {
	error
	others []error
}

func describe(err error) string { return escape(strings.ReplaceAll(err.Error(), "eventhub: ", "")) }
