package sqlstore

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/eventhub-go/eventhub"
)

// A page is bounded in size and in work, so that no read keeps its snapshot long.
const (
	pageEvents = 512
	pageBytes  = 1 << 20
	pageSteps  = 16
	stepSeqs   = 8 * blockSize // covered by one query that may refuse most rows
)

// span is a range of seqs, both ends included.
type span struct{ from, to int64 }

func (s span) empty() bool { return s.from > s.to }

// Read implements [eventhub.Store].
func (s *Store) Read(ctx context.Context, query eventhub.Query) (eventhub.Page, error) {
	return view(ctx, s, func(tx Tx) (eventhub.Page, error) {
		log, err := readLog(tx)
		if err != nil {
			return eventhub.Page{}, err
		}
		r := &reading{tx: tx, log: log, query: &query, limit: pageEvents, remote: s.server != nil}
		if query.Limit > 0 {
			r.limit = min(query.Limit, pageEvents)
		}
		if err = r.start(); err != nil {
			return eventhub.Page{}, err
		}
		r.plan()
		for i := 0; i < pageSteps && !r.rest.empty() && !r.full() && err == nil; i++ {
			err = r.step()
		}
		return r.page(), err
	})
}

// reading is one call of Read.
type reading struct {
	tx     Tx
	log    logState
	query  *eventhub.Query
	limit  int
	remote bool // the database sends a whole result, however little of it is read

	terms   where // pass at least the rows that match; Filter.Match has the last word
	indexed bool  // one of the terms has an index
	blocks  where

	rest   span // yet to be looked at
	events []eventhub.Envelope
	bytes  int
}

func (r *reading) full() bool { return len(r.events) == r.limit || r.bytes >= pageBytes }

func (r *reading) start() (err error) {
	q, pruned := r.query, r.log.pruned
	r.rest = span{r.log.pruned + 1, r.log.head}
	switch {
	case q.Cursor.IsZero():
	case q.Backward:
		r.rest.to, pruned = q.Cursor.Seq()-1, 0 // going backward, the log simply ends there
	default:
		r.rest.from = q.Cursor.Seq() + 1
	}
	if err = q.Cursor.Check(r.log.cursor(r.log.head), pruned); err != nil || q.AfterPosition <= 0 || q.Filter.Session == "" {
		return err
	}
	from, err := seqAfterPosition(r.tx, r.log, q.Filter.Session, q.AfterPosition)
	r.rest.from = max(r.rest.from, from)
	return err
}

// seqAfterPosition bisects the session's index, which saves every append an
// index on positions.
func seqAfterPosition(tx Tx, log logState, id string, position int64) (int64, error) {
	session, ok, err := one(tx, log.scanSession, selectSessions+" WHERE id = ?", id)
	if err != nil || !ok || position >= session.Position {
		return log.head + 1, err
	}
	if gone := session.Position - session.Events; position < gone {
		return 0, fmt.Errorf("%w: session %q now starts at position %d", eventhub.ErrCursorPruned, id, gone+1)
	}
	low, high := session.Start.Seq(), log.head
	for low < high {
		middle := low + (high-low)/2
		next, ok, err := one(tx, firstInt, `SELECT position FROM eventhub_events WHERE session = ? AND seq >= ? ORDER BY seq LIMIT 1`, id, middle)
		if err != nil {
			return 0, err
		}
		if ok && next <= position {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low, nil
}

// plan leaves the database one index to use, the most selective: the other
// columns are compared through an expression.
func (r *reading) plan() {
	f := &r.query.Filter
	for _, c := range [...]struct{ column, value string }{
		{"session", f.Session}, {"actor_id", f.Actor.ID}, {"tenant", f.Tenant}, {"actor_type", string(f.Actor.Type)},
	} {
		if r.indexed {
			c.column += " || ''"
		}
		r.terms.addIf(c.column+" = ?", c.value)
		r.indexed = r.indexed || c.value != ""
	}
	addNames(&r.terms, f.Names)
	for _, name := range f.Exclude {
		if !strings.Contains(name, "*") {
			r.terms.add("name <> ?", name)
		}
	}
	addTimes(&r.terms, f, "time", "time")
	if f.MinPriority > 0 {
		r.terms.add("priority >= ?", int64(f.MinPriority))
	}
	if f.Session == "" {
		r.blocks = blockTerms(f)
	}
}

// window returns the part of the rest that the next query covers.
func (r *reading) window() (window span, err error) {
	if len(r.blocks.terms) > 0 {
		if r.rest, window, err = skipBlocks(r.tx, r.log, r.blocks, r.rest, r.query.Backward); err != nil || !r.indexed {
			return window, err
		}
	}
	length := int64(stepSeqs)
	switch {
	case len(r.terms.terms) == 0, r.indexed && (len(r.terms.terms) == 1 || r.query.Filter.Session != ""):
		return r.rest, nil
	case r.indexed:
		length *= 8
	}
	if r.query.Backward {
		return span{max(r.rest.from, r.rest.to-length+1), r.rest.to}, nil
	}
	return span{r.rest.from, min(r.rest.to, r.rest.from+length-1)}, nil
}

var errPageFull = errors.New("page full")

func (r *reading) step() error {
	window, err := r.window()
	if err != nil || r.rest.empty() {
		return err
	}
	w := where{
		terms: append([]string{"seq BETWEEN ? AND ?"}, r.terms.terms...),
		args:  append([]driver.Value{window.from, window.to}, r.terms.args...),
	}
	order, end := " ORDER BY seq", window.to
	if r.query.Backward {
		order, end = " ORDER BY seq DESC", window.from
	}
	rows, limit := 0, r.limit-len(r.events)
	if f := &r.query.Filter; len(f.Contains)+len(f.Omits)+len(f.Exclude) > 0 {
		limit = pageEvents // many of the rows may be refused
	}
	if len(r.terms.terms) == 0 {
		r.events = slices.Grow(r.events, int(min(int64(r.limit-len(r.events)), window.to-window.from+1)))
	}
	query, args := selectEvents+w.String()+order+" LIMIT ?", w.args
	args = append(args, int64(limit))
	if r.remote {
		query, args = withinBytes(eventColumns, "eventhub_events"+w.String(), order), append(args, int64(pageBytes-r.bytes))
	}
	err = r.tx.Query(func(row Row) error {
		rows++
		return r.take(row)
	}, query, args...)
	if errors.Is(err, errPageFull) {
		return nil
	}
	if err == nil && rows < limit {
		r.pass(end)
	}
	return err
}

func (r *reading) take(row Row) error {
	var env eventhub.Envelope
	if err := decodeEvent(r.log, row, &env); err != nil {
		return err
	}
	r.pass(env.Cursor.Seq())
	if r.bytes += len(row.Text(6)); r.query.Filter.Match(env) {
		r.events = append(r.events, env)
	}
	if r.full() {
		return errPageFull
	}
	return nil
}

// pass notes that everything up to seq, in the order of reading, has been looked at.
func (r *reading) pass(seq int64) {
	if r.query.Backward {
		r.rest.to = seq - 1
	} else {
		r.rest.from = seq + 1
	}
}

func (r *reading) page() eventhub.Page {
	page := eventhub.Page{Events: r.events, More: !r.rest.empty()}
	switch {
	case !r.query.Backward:
		page.Next = r.log.cursor(min(r.rest.from-1, r.log.head))
	case page.More:
		page.Next = r.log.cursor(r.rest.to + 1)
	default:
		page.Next = r.log.cursor(0)
	}
	return page
}
