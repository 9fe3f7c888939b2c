package main

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/dustin/go-humanize"
	"golang.org/x/term"
)

// screen is standard output or standard error.
type screen struct {
	io.Writer
	width int // in columns; zero unless it is a terminal
}

func newScreen(file *os.File) screen {
	const assumedWidth = 80 // of a terminal that does not tell
	fd := int(file.Fd())
	if !term.IsTerminal(fd) {
		return screen{Writer: file}
	}
	width, _, err := term.GetSize(fd)
	if err != nil || width <= 0 {
		width = assumedWidth
	}
	return screen{Writer: file, width: width}
}

func (s screen) isTerminal() bool { return s.width > 0 }

// printNote tells the user something that is no part of the result, unless --quiet is given.
func (a *app) printNote(format string, args ...any) {
	if !a.quiet {
		fmt.Fprintln(a.log, escape(fmt.Sprintf(format, args...)))
	}
}

// printResult prints what a command has done: result with --json, and otherwise the
// sentence that format and args make.
func printResult[T any](a *app, result T, format string, args ...any) error {
	if a.json {
		return writeJSON(a.out, result)
	}
	_, err := fmt.Fprintln(a.out, escape(fmt.Sprintf(format, args...)))
	return err
}

// writeJSON writes value as one line of JSON that is safe in a terminal.
func writeJSON[T any](w io.Writer, value T) error {
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		return err
	}
	_, err := io.WriteString(w, escapeJSON(text.String()))
	return err
}

// counted returns a text such as "1 event" or "1,200 events".
func counted(n int64, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return humanize.Comma(n) + " " + noun
}
