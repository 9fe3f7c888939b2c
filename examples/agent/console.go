package main

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"strings"
	"unicode"

	"github.com/eventhub-go/eventhub"
)

// console shows a run to the person at the terminal, and asks them for approval.
type console struct {
	in  io.Reader
	out io.Writer
	// alwaysApprove is the -yes flag.
	alwaysApprove bool
	// promptShown tells askApproval that the observer has printed the prompt. The two run
	// on different goroutines, and the person should see the plan before answering.
	promptShown chan struct{}
}

func newConsole(in io.Reader, out io.Writer, alwaysApprove bool) *console {
	return &console{
		in:            in,
		out:           out,
		alwaysApprove: alwaysApprove,
		promptShown:   make(chan struct{}, 1),
	}
}

// observer prints the events of a run as they happen.
func (c *console) observer() eventhub.Observer {
	return eventhub.Observer{
		OnPhaseChanged:   func(e eventhub.PhaseEntered) { c.printf("\n[%s]\n", e.Phase) },
		OnTextDelta:      func(e eventhub.TextDelta) { c.printf("%s", e.Delta) },
		OnToolCalled:     func(e eventhub.ToolCalled) { c.printf("-> %s %s\n", e.ToolName, e.Input) },
		OnToolResult:     func(e eventhub.ToolResult) { c.printf("<- %s\n", e.Output) },
		OnAgentCompleted: func(eventhub.AgentCompleted) { c.printf("\n") },
		OnInputRequested: func(e eventhub.InputRequested) {
			c.printf("%s [Y/n] ", e.Prompt)
			c.promptShown <- struct{}{}
		},
		OnEvent: func(env eventhub.Envelope) {
			if failed, ok := env.Event.(eventhub.AgentFailed); ok && failed.WillRetry {
				c.printf("\n(trying again: %s)\n", failed.Error)
			}
		},
	}
}

// askApproval answers the workflow's request for input.
func (c *console) askApproval(context.Context, eventhub.InputRequested) (eventhub.InputReceived, error) {
	<-c.promptShown
	approved := c.alwaysApprove || c.readYes()
	return eventhub.InputReceived{Approved: &approved}, nil
}

// readYes reads one line. An empty line, or the end of the input, counts as a yes.
func (c *console) readYes() bool {
	line, _ := bufio.NewReader(c.in).ReadString('\n')
	line = strings.ToLower(strings.TrimSpace(line))
	return line == "" || line == "y" || line == "yes"
}

// printf prints text that may have come from a model.
func (c *console) printf(format string, args ...any) {
	text := fmt.Sprintf(format, args...)
	fmt.Fprint(c.out, printable(text))
}

// printable replaces control characters, with which a model's text could steer the terminal.
func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) && r != '\n' && r != '\t' {
			return unicode.ReplacementChar
		}
		return r
	}, text)
}
