package main

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"os"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"golang.org/x/term"
)

// screen is standard output or standard error.
type screen struct {
	io.Writer
	width int // zero unless it is a terminal
}

func newScreen(file *os.File) screen {
	if !term.IsTerminal(int(file.Fd())) {
		return screen{file, 0}
	}
	if width, _, err := term.GetSize(int(file.Fd())); err == nil && width > 0 {
		return screen{file, width}
	}
	return screen{file, 80}
}

// note tells the user something that is no part of the result.
func (a *app) note(format string, args ...any) {
	if !a.quiet {
		fmt.Fprintln(a.log, escape(fmt.Sprintf(format, args...)))
	}
}

// report prints the result of a change, as a sentence or as JSON.
func report[T any](a *app, result T, format string, args ...any) error {
	if a.json {
		return writeJSON(a.out, result)
	}
	_, err := fmt.Fprintln(a.out, escape(fmt.Sprintf(format, args...)))
	return err
}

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

// table prints items as rows or as JSON Lines. It holds only a page of rows, so a
// column may widen further down.
type table[T any] struct {
	app    *app
	out    *bufio.Writer
	header []string
	cells  func(T) []string

	widths []int
	rows   [][]string
	count  int64
}

// newTable takes the headers, separated by commas. Only the last column is ever cut.
func newTable[T any](a *app, header string, cells func(T) []string) *table[T] {
	names := strings.Split(header, ",")
	return &table[T]{app: a, out: bufio.NewWriter(a.out), header: names, cells: cells, widths: make([]int, len(names))}
}

func (t *table[T]) add(item T) error {
	const pageRows, longCell = 500, 64 << 10
	if t.count++; t.app.json {
		return writeJSON(t.out, item)
	}
	if t.count == 1 {
		t.hold(t.header)
	}
	row := t.cells(item)
	if t.hold(row); len(t.rows) >= pageRows || len(row[len(row)-1]) > longCell {
		return t.flush()
	}
	return nil
}

func (t *table[T]) hold(row []string) {
	for i := range row {
		if row[i] = escape(row[i]); row[i] == "" {
			row[i] = "-"
		}
		t.widths[i] = max(t.widths[i], columns(row[i]))
	}
	t.rows = append(t.rows, row)
}

func (t *table[T]) flush() error {
	const gap, leastShown = 2, 24
	for _, row := range t.rows {
		last, used := row[len(row)-1], 0
		for i, cell := range row[:len(row)-1] {
			fmt.Fprint(t.out, cell, strings.Repeat(" ", t.widths[i]-columns(cell)+gap))
			used += t.widths[i] + gap
		}
		if width := t.app.out.width; width > 0 && !t.app.wide {
			last = clip(last, max(width-used, leastShown))
		}
		fmt.Fprintln(t.out, last)
	}
	t.rows = nil
	return t.out.Flush()
}

// print adds all items and flushes. If there are none it notes the text of none.
func (t *table[T]) print(items iter.Seq2[T, error], none string) error {
	for item, err := range items {
		if err == nil {
			err = t.add(item)
		}
		if err != nil {
			_ = t.flush() // the first error is the cause
			return err
		}
	}
	if t.count == 0 && !t.app.json && none != "" {
		t.app.note("%s", none)
	}
	return t.flush()
}

// listed yields items, or err.
func listed[T any](items []T, err error) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		if err != nil {
			var none T
			yield(none, err)
			return
		}
		for _, item := range items {
			if !yield(item, nil) {
				return
			}
		}
	}
}

func timeCell(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339)
}

func durationCell(d time.Duration) string {
	switch {
	case d < time.Minute:
		return max(d, 0).Round(time.Millisecond).String()
	case d < 2*day:
		return d.Round(time.Second).String()
	}
	return fmt.Sprintf("%dd", d/day)
}

// counted returns a text such as "1 event" or "1,200 events".
func counted(n int64, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return humanize.Comma(n) + " " + noun
}
