// Command eventhub looks into an event log and operates it. Run "eventhub help",
// or see docs/cli.md.
//
// Each subcommand has a file named for it, with a method of app that builds the
// cobra.Command; rootCommand lists them all. A subcommand reaches the log through
// onHub or onDatabase (database.go). It prints with printResult (output.go) or a table
// (table.go), which keep text from the log from controlling the terminal (escape.go). It
// returns its error, and exit.go turns that into a message and an exit code.
package main

import (
	"context"
	"io"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"

	"github.com/spf13/cobra"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)   // a second signal ends the process at once
	signal.Ignore(syscall.SIGPIPE) // so that the database is closed when a reader such as head leaves
	a := &app{
		in:     os.Stdin,
		out:    newScreen(os.Stdout),
		log:    newScreen(os.Stderr),
		getenv: os.Getenv,
	}
	os.Exit(a.run(ctx, os.Args[1:]))
}

// app is one run of the command.
type app struct {
	in     io.Reader
	out    screen // for results
	log    screen // for errors, warnings, notes and progress
	getenv func(string) string

	// These hold the flags that every subcommand has.
	db    database
	json  bool
	wide  bool
	quiet bool

	// argsAccepted is set when a subcommand begins its work. Any error before that is a
	// mistake on the command line.
	argsAccepted bool
}

// run runs the subcommand that args name.
func (a *app) run(ctx context.Context, args []string) (exitCode int) {
	root := a.rootCommand()
	root.SetArgs(append([]string{}, args...)) // nil would mean os.Args
	root.SetOut(a.out)
	root.SetErr(a.log)
	command, err := root.ExecuteContextC(ctx)
	if err != nil {
		return a.reportFailure(ctx, command, err)
	}
	return 0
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
		Version: version(),
		// Errors are printed by reportFailure.
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	flags := root.PersistentFlags()
	flags.StringVar(&a.db.location, "db", "", "SQLite `path` or postgres:// URL (default $"+dbVariable+")")
	flags.StringVar(&a.db.schema, "schema", "", "Postgres schema `name` (default $"+schemaVariable+", or public)")
	flags.BoolVar(&a.json, "json", false, "print JSON, one value per line")
	flags.BoolVar(&a.wide, "wide", false, "do not cut lines to the terminal's width")
	flags.BoolVarP(&a.quiet, "quiet", "q", false, "show no progress and no notes")
	root.AddCommand(
		a.sessionsCommand(),
		a.tailCommand(),
		a.stateCommand(),
		a.exportCommand(),
		a.importCommand(),
		a.consumersCommand(),
		a.deadLettersCommand(),
		a.pruneCommand(),
		a.copyCommand(),
		a.serveCommand(),
	)
	return root
}

func version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(unknown)"
}
