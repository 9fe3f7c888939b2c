package sqlstore

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/eventhub-go/eventhub"
)

// A page is bounded in size and in work, so that no read keeps its snapshot long.
const (
	pageEvents  = 512
	pageBytes   = 1 << 20 // of the payloads that were read, whether they matched or not
	pageWindows = 16
)

// span is a range of seqs or of blocks, both ends included.
type span struct{ from, to int64 }

func (s span) empty() bool   { return s.from > s.to }
func (s span) length() int64 { return s.to - s.from + 1 }

// Read implements [eventhub.Store].
func (s *Store) Read(ctx context.Context, query eventhub.Query) (eventhub.Page, error) {
	return Transact(ctx, s.view, func(tx Tx) (eventhub.Page, error) {
		log, err := readLog(tx)
		if err != nil {
			return eventhub.Page{}, err
		}
		unread, err := spanToRead(tx, log, &query)
		if err != nil {
			return eventhub.Page{}, err
		}
		reader := &pageReader{
			tx:      tx,
			dialect: &s.dialect,
			log:     log,
			query:   &query,
			plan:    planRead(&query.Filter),
			limit:   pageEvents,
			unread:  unread,
		}
		if query.Limit > 0 {
			reader.limit = min(query.Limit, pageEvents)
		}
		return reader.read()
	})
}

// spanToRead checks where a query starts, and returns the seqs that it may select.
func spanToRead(tx Tx, log logState, query *eventhub.Query) (span, error) {
	seqs := span{log.pruned + 1, log.head}
	oldestCursor := log.pruned
	switch {
	case query.Cursor.IsZero():
	case query.Backward:
		seqs.to = query.Cursor.Seq() - 1
		oldestCursor = 0 // going backward, the log simply ends where it was pruned
	default:
		seqs.from = query.Cursor.Seq() + 1
	}
	if err := query.Cursor.Check(log.cursor(log.head), oldestCursor); err != nil {
		return span{}, err
	}
	if query.AfterPosition > 0 && query.Filter.Session != "" {
		from, err := seqAfterPosition(tx, log, query.Filter.Session, query.AfterPosition)
		if err != nil {
			return span{}, err
		}
		seqs.from = max(seqs.from, from)
	}
	return seqs, nil
}

// seqAfterPosition returns a seq from which on a session has just its events after a
// position. It bisects the index on sessions, which saves every append an index on
// positions.
func seqAfterPosition(tx Tx, log logState, id string, position int64) (int64, error) {
	session, found, err := QueryOne(tx, log.scanSession, selectSessions+" WHERE id = ?", id)
	if err != nil {
		return 0, err
	}
	if !found || position >= session.Position {
		return log.head + 1, nil
	}
	if lastPruned := session.Position - session.Events; position < lastPruned {
		return 0, fmt.Errorf("%w: session %q now starts at position %d", eventhub.ErrCursorPruned, id, lastPruned+1)
	}

	const selectNext = `SELECT position FROM eventhub_events WHERE session = ? AND seq >= ? ORDER BY seq LIMIT 1`
	low, high := session.Start.Seq(), log.head
	for low < high {
		middle := low + (high-low)/2
		next, found, err := QueryOne(tx, ScanInt, selectNext, id, middle)
		if err != nil {
			return 0, err
		}
		if found && next <= position {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low, nil
}

// pageReader fills one page. It works through the log in windows: spans of seqs that
// are short enough for one query.
type pageReader struct {
	tx      Tx
	dialect *Dialect
	log     logState
	query   *eventhub.Query
	plan    readPlan
	limit   int // the most events for the page

	unread span // shrinks from the end at which the reading starts
	events []eventhub.Envelope
	bytes  int // counts toward pageBytes
}

func (r *pageReader) read() (eventhub.Page, error) {
	for range pageWindows {
		if r.unread.empty() || r.full() {
			break
		}
		window, err := r.nextWindow()
		if err != nil {
			return eventhub.Page{}, err
		}
		if r.unread.empty() {
			break // no block that is left can match
		}
		if err := r.readWindow(window); err != nil {
			return eventhub.Page{}, err
		}
	}
	return r.page(), nil
}

func (r *pageReader) full() bool { return len(r.events) == r.limit || r.bytes >= pageBytes }

// nextWindow drops the blocks that cannot match from the start of the reading, and
// returns the seqs for the next query.
func (r *pageReader) nextWindow() (span, error) {
	backward := r.query.Backward
	if !r.plan.blocks.empty() {
		block, err := nextBlock(r.tx, r.log, &r.plan.blocks, r.unread, backward)
		if err != nil {
			return span{}, err
		}
		if backward {
			r.unread.to = block.to
		} else {
			r.unread.from = block.from
		}
		// Without an index every row of a window is read, so it pays to go block by block.
		if !r.plan.indexed {
			return block, nil
		}
	}

	window := r.unread
	switch {
	case r.plan.windowLength == wholeLog:
	case backward:
		window.from = max(window.from, window.to-r.plan.windowLength+1)
	default:
		window.to = min(window.to, window.from+r.plan.windowLength-1)
	}
	return window, nil
}

// readWindow adds the matching events of a window to the page, with one query. That
// may end before the window does.
func (r *pageReader) readWindow(window span) error {
	orderBy, lastSeq := " ORDER BY seq", window.to
	if r.query.Backward {
		orderBy, lastSeq = " ORDER BY seq DESC", window.from
	}
	room := r.limit - len(r.events)
	maxRows := room
	if r.plan.mayRejectRows {
		maxRows = pageEvents
	}
	if r.plan.events.empty() {
		// The query returns every row, so their number can be foreseen.
		r.events = slices.Grow(r.events, int(min(int64(room), window.length())))
	}

	where := r.plan.events.within("seq BETWEEN ? AND ?", window)
	query, args := r.dialect.SelectPage(PageQuery{
		Columns:  envelopeColumns,
		From:     "eventhub_events" + where.String(),
		Args:     where.args,
		OrderBy:  orderBy,
		MaxRows:  int64(maxRows),
		MaxBytes: int64(pageBytes - r.bytes),
	})
	rows := 0
	err := r.tx.Query(func(row Row) error {
		rows++
		return r.addRow(row)
	}, query, args...)
	if errors.Is(err, errEnoughRows) {
		return nil
	}
	if err != nil {
		return err
	}
	if rows < maxRows { // no limit ended the query, so the window has no more rows
		r.markRead(lastSeq)
	}
	return nil
}

// addRow adds a row's event to the page if it matches the filter. It returns
// errEnoughRows once the page is full.
func (r *pageReader) addRow(row Row) error {
	var env eventhub.Envelope
	if err := decodeEvent(r.log, row, &env); err != nil {
		return err
	}
	r.markRead(env.Cursor.Seq())
	r.bytes += len(row.Text(colPayload))
	if r.query.Filter.Match(env) {
		r.events = append(r.events, env)
	}
	if r.full() {
		return errEnoughRows
	}
	return nil
}

// markRead records that everything up to seq, in the order of reading, has been read.
func (r *pageReader) markRead(seq int64) {
	if r.query.Backward {
		r.unread.to = seq - 1
	} else {
		r.unread.from = seq + 1
	}
}

// page returns what has been read, with the cursor from which to go on.
func (r *pageReader) page() eventhub.Page {
	page := eventhub.Page{Events: r.events, More: !r.unread.empty()}
	switch {
	case !r.query.Backward:
		page.Next = r.log.cursor(min(r.unread.from-1, r.log.head))
	case page.More:
		page.Next = r.log.cursor(r.unread.to + 1)
	default:
		page.Next = r.log.cursor(0)
	}
	return page
}
