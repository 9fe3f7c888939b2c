package main

import (
	"fmt"
	"time"
)

const (
	// On a terminal the line appears after terminalDelay, so quick work shows none, and is
	// then redrawn every terminalInterval.
	terminalDelay    = 500 * time.Millisecond
	terminalInterval = 100 * time.Millisecond
	// logInterval is the time between lines anywhere else.
	logInterval = 5 * time.Second

	eraseLine = "\r\x1b[K"
)

// progress shows long work on standard error: on a terminal in one line that is
// erased at the end, and elsewhere in a line every few seconds.
type progress struct {
	app        *app
	verb, noun string    // as in "Copied 1,200 rows"
	due        time.Time // updates before this are not shown
	drawn      bool      // a line is on the terminal
}

func (a *app) newProgress(verb, noun string) *progress {
	delay := logInterval
	if a.log.isTerminal() {
		delay = terminalDelay
	}
	return &progress{app: a, verb: verb, noun: noun, due: time.Now().Add(delay)}
}

// update shows the count so far, if it is time to. If whole is positive, it also shows
// part as a percentage of whole. Those two may be in another unit than the count.
func (p *progress) update(count, part, whole int64) {
	now := time.Now()
	if p.app.quiet || now.Before(p.due) {
		return
	}
	line := p.verb + " " + counted(count, p.noun)
	if whole > 0 {
		line += fmt.Sprintf(" (%d%%)", min(100*part/whole, 100))
	}

	log := p.app.log
	if !log.isTerminal() {
		p.due = now.Add(logInterval)
		fmt.Fprintln(log, line)
		return
	}
	p.due = now.Add(terminalInterval)
	p.drawn = true
	fmt.Fprint(log, eraseLine, clip(line, log.width-1)) // a line that wrapped could not be erased
}

// erase removes the line from the terminal. Call it before printing anything else.
func (p *progress) erase() {
	if p.drawn {
		p.drawn = false
		fmt.Fprint(p.app.log, eraseLine)
	}
}
