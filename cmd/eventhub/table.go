package main

import (
	"bufio"
	"fmt"
	"iter"
	"strings"
	"time"
)

const (
	// A table writes out the rows that it holds when there are pageRows of them, or when
	// the last cell of one has over longCellBytes.
	pageRows      = 500
	longCellBytes = 64 << 10

	columnGap = 2
	// minLastColumn is how much of the last column is shown however narrow the terminal is.
	minLastColumn = 24
)

// table prints items as rows, or with --json as JSON Lines. It holds only a page of
// rows, so a column may widen further down. Only the last column is ever cut to fit the
// terminal.
type table[T any] struct {
	app    *app
	out    *bufio.Writer
	header []string
	cells  func(T) []string // returns one cell for each column

	widths []int      // of the widest cell so far in each column
	rows   [][]string // escaped, and yet to be written
	count  int64      // of all items so far
}

// newTable takes the names of the columns, separated by commas.
func newTable[T any](a *app, header string, cells func(T) []string) *table[T] {
	names := strings.Split(header, ",")
	return &table[T]{
		app:    a,
		out:    bufio.NewWriter(a.out),
		header: names,
		cells:  cells,
		widths: make([]int, len(names)),
	}
}

// print writes out the items, up to the first error. It may be called again to add to the
// table. If the table has no item, it prints emptyNote, unless that is "".
func (t *table[T]) print(items iter.Seq2[T, error], emptyNote string) error {
	if err := t.addAll(items); err != nil {
		_ = t.flush() // the first error is the cause
		return err
	}
	if t.count == 0 && !t.app.json && emptyNote != "" {
		t.app.printNote("%s", emptyNote)
	}
	return t.flush()
}

// printSlice is print for items that are all at hand.
func (t *table[T]) printSlice(items []T, emptyNote string) error {
	each := func(yield func(T, error) bool) {
		for _, item := range items {
			if !yield(item, nil) {
				return
			}
		}
	}
	return t.print(each, emptyNote)
}

func (t *table[T]) addAll(items iter.Seq2[T, error]) error {
	for item, err := range items {
		if err != nil {
			return err
		}
		if err := t.add(item); err != nil {
			return err
		}
	}
	return nil
}

func (t *table[T]) add(item T) error {
	t.count++
	if t.app.json {
		return writeJSON(t.out, item)
	}
	if t.count == 1 {
		t.addRow(t.header)
	}
	row := t.cells(item)
	t.addRow(row)
	if len(t.rows) >= pageRows || len(row[len(row)-1]) > longCellBytes {
		return t.flush()
	}
	return nil
}

// addRow escapes the row's cells in place, and holds it until the next flush.
func (t *table[T]) addRow(row []string) {
	for i := range row {
		row[i] = escape(row[i])
		if row[i] == "" {
			row[i] = "-"
		}
		t.widths[i] = max(t.widths[i], columns(row[i]))
	}
	t.rows = append(t.rows, row)
}

func (t *table[T]) flush() error {
	for _, row := range t.rows {
		t.writeRow(row)
	}
	t.rows = nil
	return t.out.Flush()
}

// writeRow leaves any error in t.out, whose Flush returns it.
func (t *table[T]) writeRow(row []string) {
	used := 0
	for i, cell := range row[:len(row)-1] {
		padding := t.widths[i] - columns(cell) + columnGap
		fmt.Fprint(t.out, cell, strings.Repeat(" ", padding))
		used += t.widths[i] + columnGap
	}
	last := row[len(row)-1]
	if t.app.out.isTerminal() && !t.app.wide {
		last = clip(last, max(t.app.out.width-used, minLastColumn))
	}
	fmt.Fprintln(t.out, last)
}

// timeCell shows a time in UTC to the second, and the zero time as nothing.
func timeCell(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339)
}

// durationCell shows a duration the more coarsely the longer it is.
func durationCell(d time.Duration) string {
	switch {
	case d < time.Minute:
		return max(d, 0).Round(time.Millisecond).String()
	case d < 2*day:
		return d.Round(time.Second).String()
	}
	return fmt.Sprintf("%dd", d/day)
}
