package main

import (
	"fmt"
	"time"
)

// progress shows long work on standard error: on a terminal in one line that is
// erased at the end, and elsewhere in a line every few seconds.
type progress struct {
	app        *app
	verb, noun string
	due        time.Time
	drawn      bool
}

const (
	terminalDelay, terminalInterval = 500 * time.Millisecond, 100 * time.Millisecond
	logInterval                     = 5 * time.Second
	eraseLine                       = "\r\x1b[K"
)

func (a *app) newProgress(verb, noun string) *progress {
	delay := logInterval
	if a.log.width > 0 {
		delay = terminalDelay
	}
	return &progress{app: a, verb: verb, noun: noun, due: time.Now().Add(delay)}
}

// update takes the count so far and, if whole is positive, the part of it that is done.
func (p *progress) update(count, part, whole int64) {
	now, log := time.Now(), p.app.log
	if p.app.quiet || now.Before(p.due) {
		return
	}
	line := p.verb + " " + counted(count, p.noun)
	if whole > 0 {
		line += fmt.Sprintf(" (%d%%)", min(100*part/whole, 100))
	}
	if log.width == 0 {
		p.due = now.Add(logInterval)
		fmt.Fprintln(log, line)
		return
	}
	p.due, p.drawn = now.Add(terminalInterval), true
	fmt.Fprint(log, eraseLine, clip(line, log.width-1))
}

func (p *progress) erase() {
	if p.drawn {
		p.drawn = false
		fmt.Fprint(p.app.log, eraseLine)
	}
}
