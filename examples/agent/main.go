// Command agent plans an answer, asks for approval, and then answers with the help
// of a tool. Without flags a script stands in for the model:
//
//	go run ./examples/agent
//	go run ./examples/agent -provider openai -base-url http://127.0.0.1:11434 -model llama3.2 \
//		-db agent.db -yes "What is 17 times 23?"
//
// The same command with -mode playback repeats the run from the database, with no
// server. A key is read from ANTHROPIC_API_KEY or OPENAI_API_KEY.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/provider/anthropic"
	"github.com/eventhub-go/eventhub/provider/openai"
	"github.com/eventhub-go/eventhub/store/sqlite"
	"github.com/eventhub-go/eventhub/workflow"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	err := run(ctx, os.Args[1:], os.Stdin, os.Stdout)
	stop()
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "agent:", printable(err.Error()))
		os.Exit(1)
	}
}

// settings are the command line.
type settings struct {
	vendor   string
	baseURL  string
	model    string
	mode     string
	db       string
	yes      bool
	question string
}

func parseArgs(args []string) (settings, error) {
	var given settings
	flags := flag.NewFlagSet("agent [flags] [PROMPT]", flag.ContinueOnError)
	flags.StringVar(&given.vendor, "provider", "script", "script, anthropic, or openai for any compatible server")
	flags.StringVar(&given.baseURL, "base-url", "", "the model server (default: the vendor's)")
	flags.StringVar(&given.model, "model", "", "the model's name")
	flags.StringVar(&given.mode, "mode", "live", "live calls the model and records; playback replays from -db")
	flags.StringVar(&given.db, "db", ":memory:", "the SQLite file for the tape and the recordings")
	flags.BoolVar(&given.yes, "yes", false, "approve without asking")
	if err := flags.Parse(args); err != nil {
		return settings{}, err
	}
	if given.vendor == "script" && flags.NArg() > 0 {
		return settings{}, errors.New("the script knows only its own question; give -provider and -model to ask another")
	}
	given.question = cmp.Or(strings.Join(flags.Args(), " "), sampleQuestion)
	return given, nil
}

// run takes one question through the workflow. It prints the run to out, and reads the
// approval from in.
func run(ctx context.Context, args []string, in io.Reader, out io.Writer) error {
	given, err := parseArgs(args)
	if err != nil {
		return err
	}
	model, err := newModel(given)
	if err != nil {
		return err
	}

	// The deferred calls close the runtime, the hub and the store, in that order. They
	// ignore the end of ctx, so that the last events are stored after Ctrl-C too.
	store, err := sqlite.Open(ctx, given.db)
	if err != nil {
		return err
	}
	defer store.Close()
	hub := eventhub.New(eventhub.Config{Store: store})
	defer hub.Close(context.WithoutCancel(ctx))
	runtime, err := workflow.NewRuntime(hub, workflow.Config{Mode: provider.Mode(given.mode)})
	if err != nil {
		return err
	}
	defer runtime.Close(context.WithoutCancel(ctx))

	answerer, err := workflow.New(runtime, definition(model))
	if err != nil {
		return err
	}
	console := newConsole(in, out, given.yes)
	console.printf("%s\n", given.question)
	result, err := answerer.Run(ctx, given.question,
		workflow.WithObserver(console.observer()),
		workflow.WithInputHandler(console.askApproval),
	)
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "\nSession %s ended in the phase %q.\n", result.Session, result.ExitPhase)
	return nil
}

// newModel returns the provider that the command line names.
func newModel(given settings) (provider.Provider, error) {
	switch given.vendor {
	case "script":
		return provider.ScriptFunc(script), nil
	case "anthropic":
		return anthropic.New(anthropic.Config{
			Model:   given.model,
			BaseURL: given.baseURL,
			APIKey:  os.Getenv("ANTHROPIC_API_KEY"),
		})
	case "openai":
		return openai.New(openai.Config{
			Model:   given.model,
			BaseURL: given.baseURL,
			APIKey:  os.Getenv("OPENAI_API_KEY"),
		})
	default:
		return nil, fmt.Errorf("-provider must be script, anthropic or openai, not %q", given.vendor)
	}
}
