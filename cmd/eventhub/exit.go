package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/eventhub-go/eventhub"
)

// The exit codes. The last two are what a shell reports for a process that was ended
// by SIGINT or SIGPIPE.
const (
	exitFailure     = 1
	exitUsage       = 2
	exitNotFound    = 3
	exitBadFile     = 4
	exitInterrupted = 130
	exitPipeClosed  = 141
)

// usageError is a mistake on the command line that a subcommand finds by itself.
type usageError struct{ error }

func usagef(format string, args ...any) error {
	return usageError{fmt.Errorf(format, args...)}
}

// fileError is the first mistake in a file that was given, with some of the later ones.
type fileError struct {
	error
	others []error
}

// reportFailure prints the error that a command has ended with.
func (a *app) reportFailure(ctx context.Context, command *cobra.Command, err error) (exitCode int) {
	if write, ok := errors.AsType[*os.PathError](err); ok && errors.Is(write, syscall.EPIPE) {
		return exitPipeClosed // a reader such as head has seen enough, which needs no message
	}
	_, isUsageError := errors.AsType[usageError](err)
	file, isFileError := errors.AsType[fileError](err)

	message := err.Error()
	if !a.argsAccepted {
		// Cobra's suggestions have line breaks and tabs, which would be shown escaped.
		message = strings.Join(strings.Fields(message), " ")
	}
	fmt.Fprintln(a.log, "eventhub:", tidyMessage(message))
	for _, other := range file.others {
		fmt.Fprintln(a.log, "  also", tidyMessage(other.Error()))
	}

	switch {
	case isUsageError || !a.argsAccepted:
		fmt.Fprintf(a.log, "Run '%s --help' for usage.\n", command.CommandPath())
		return exitUsage
	case ctx.Err() != nil:
		return exitInterrupted
	case errors.Is(err, eventhub.ErrNotFound):
		return exitNotFound
	case isFileError:
		return exitBadFile
	}
	return exitFailure
}

// tidyMessage makes an error's text safe for a terminal, and drops the library's
// prefix, which would repeat the command's own.
func tidyMessage(message string) string {
	return escape(strings.ReplaceAll(message, "eventhub: ", ""))
}
