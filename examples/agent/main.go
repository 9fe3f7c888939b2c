// Command agent plans an answer, asks for approval, and then answers with the help
// of a tool. Without flags a script stands in for the model:
//
//	go run ./examples/agent
//	go run ./examples/agent -provider openai -base-url http://127.0.0.1:11434 -model llama3.2 -db agent.db -yes "What is 17 times 23?"
//
// The same command with -mode playback repeats the run from the database, with no
// server. A key is read from ANTHROPIC_API_KEY or OPENAI_API_KEY.
package main

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"unicode"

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
	if stop(); err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "agent:", printable(err.Error()))
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string, in io.Reader, out io.Writer) error {
	flags := flag.NewFlagSet("agent [flags] [PROMPT]", flag.ContinueOnError)
	vendor := flags.String("provider", "script", "script, anthropic, or openai for any compatible server")
	baseURL := flags.String("base-url", "", "the model server (default: the vendor's)")
	modelName := flags.String("model", "", "the model's name")
	mode := flags.String("mode", "live", "live calls the model and records; playback replays from -db")
	db := flags.String("db", ":memory:", "the SQLite file for the tape and the recordings")
	yes := flags.Bool("yes", false, "approve without asking")
	if err := flags.Parse(args); err != nil {
		return err
	}
	if *vendor == "script" && flags.NArg() > 0 {
		return errors.New("the script knows only its own question; give -provider and -model to ask another")
	}
	model, err := newModel(*vendor, *baseURL, *modelName)
	if err != nil {
		return err
	}

	store, err := sqlite.Open(ctx, *db)
	if err != nil {
		return err
	}
	defer store.Close()
	hub := eventhub.New(eventhub.Config{Store: store})
	defer hub.Close(context.WithoutCancel(ctx))
	runtime, err := workflow.NewRuntime(hub, workflow.Config{Mode: provider.Mode(*mode)})
	if err != nil {
		return err
	}
	defer runtime.Close(context.WithoutCancel(ctx))
	answerer, err := workflow.New(runtime, definition(model))
	if err != nil {
		return err
	}

	question := cmp.Or(strings.Join(flags.Args(), " "), sampleQuestion)
	fmt.Fprintln(out, printable(question))
	shown := make(chan struct{}, 1) // the person should see the plan before answering
	result, err := answerer.Run(ctx, question,
		workflow.WithObserver(printer(out, shown)),
		workflow.WithInputHandler(func(context.Context, eventhub.InputRequested) (eventhub.InputReceived, error) {
			<-shown
			return eventhub.InputReceived{Approved: new(*yes || readYes(in))}, nil
		}))
	if err == nil {
		fmt.Fprintf(out, "\nSession %s ended in the phase %q.\n", result.Session, result.ExitPhase)
	}
	return err
}

func newModel(vendor, baseURL, name string) (provider.Provider, error) {
	switch vendor {
	case "script":
		return provider.ScriptFunc(script), nil
	case "anthropic":
		return anthropic.New(anthropic.Config{Model: name, BaseURL: baseURL, APIKey: os.Getenv("ANTHROPIC_API_KEY")})
	case "openai":
		return openai.New(openai.Config{Model: name, BaseURL: baseURL, APIKey: os.Getenv("OPENAI_API_KEY")})
	}
	return nil, fmt.Errorf("-provider must be script, anthropic or openai, not %q", vendor)
}

func printer(out io.Writer, shown chan<- struct{}) eventhub.Observer {
	say := func(format string, args ...any) { fmt.Fprint(out, printable(fmt.Sprintf(format, args...))) }
	return eventhub.Observer{
		OnPhaseChanged:   func(e eventhub.PhaseEntered) { say("\n[%s]\n", e.Phase) },
		OnTextDelta:      func(e eventhub.TextDelta) { say("%s", e.Delta) },
		OnToolCalled:     func(e eventhub.ToolCalled) { say("-> %s %s\n", e.ToolName, e.Input) },
		OnToolResult:     func(e eventhub.ToolResult) { say("<- %s\n", e.Output) },
		OnAgentCompleted: func(eventhub.AgentCompleted) { say("\n") },
		OnInputRequested: func(e eventhub.InputRequested) { say("%s [Y/n] ", e.Prompt); shown <- struct{}{} },
		OnEvent: func(env eventhub.Envelope) {
			if failed, ok := env.Event.(eventhub.AgentFailed); ok && failed.WillRetry {
				say("\n(trying again: %s)\n", failed.Error)
			}
		},
	}
}

// readYes takes an empty line, or the end of the input, for a yes.
func readYes(in io.Reader) bool {
	line, _ := bufio.NewReader(in).ReadString('\n')
	line = strings.ToLower(strings.TrimSpace(line))
	return line == "" || line == "y" || line == "yes"
}

// printable keeps a model's text from steering the terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) && r != '\n' && r != '\t' {
			return unicode.ReplacementChar
		}
		return r
	}, text)
}
