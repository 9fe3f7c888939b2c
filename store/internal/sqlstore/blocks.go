package sqlstore

import (
	"database/sql/driver"
	"strings"

	"github.com/eventhub-go/eventhub"
)

// An index on name or time would slow every append. Instead the log is cut into
// blocks, and eventhub_blocks says of each full one which names occur in it,
// and between which times. A query reads only the blocks that can match.
const blockSize = 1024

func blockOf(seq int64) int64 { return (seq - 1) / blockSize }

const widenBlock = `ON CONFLICT (block, name) DO UPDATE SET
	earliest = CASE WHEN excluded.earliest < eventhub_blocks.earliest THEN excluded.earliest ELSE eventhub_blocks.earliest END,
	latest = CASE WHEN excluded.latest > eventhub_blocks.latest THEN excluded.latest ELSE eventhub_blocks.latest END`

var blocksTable = &Table{Name: "eventhub_blocks", Columns: []string{"block", "name", "earliest", "latest"}, OnConflict: widenBlock}

// summarizeBlocks covers the blocks that become full when entries follow head.
func summarizeBlocks(tx Tx, head int64, entries []placed) error {
	full := (head + int64(len(entries))) / blockSize * blockSize
	if full <= head {
		return nil
	}
	if err := tx.Queue(nil, `INSERT INTO eventhub_blocks (block, name, earliest, latest)
		SELECT CAST(? AS BIGINT), name, min(time), max(time) FROM eventhub_events WHERE seq > ? GROUP BY name`,
		head/blockSize, head/blockSize*blockSize); err != nil {
		return err
	}
	type key struct {
		block int64
		name  string
	}
	spans := map[key]*[2]int64{}
	for _, e := range entries[:full-head] {
		k, at := key{blockOf(e.seq), eventhub.NameOf(e.Event)}, e.Time.UnixMilli()
		if span := spans[k]; span != nil {
			span[0], span[1] = min(span[0], at), max(span[1], at)
		} else {
			spans[k] = &[2]int64{at, at}
		}
	}
	var values []driver.Value
	for k, span := range spans {
		values = append(values, k.block, k.name, span[0], span[1])
	}
	return tx.Insert(blocksTable, values)
}

// blockTerms selects the summaries that the filter's names and times may match.
// It is empty if the filter has neither.
func blockTerms(filter *eventhub.Filter) where {
	var w where
	addNames(&w, filter.Names)
	addTimes(&w, filter, "latest", "earliest")
	return w
}

// addNames adds a condition that passes at least the names that fit a pattern.
func addNames(w *where, patterns []string) {
	if len(patterns) == 0 {
		return
	}
	var either where
	for _, pattern := range patterns {
		if strings.Contains(pattern, "*") {
			either.add(`name LIKE ? ESCAPE '!'`, likePattern.Replace(pattern))
		} else {
			either.add("name = ?", pattern)
		}
	}
	w.add("("+strings.Join(either.terms, " OR ")+")", either.args...)
}

var likePattern = strings.NewReplacer("!", "!!", "%", "!%", "_", "!_", "*", "%")

func addTimes(w *where, filter *eventhub.Filter, latest, earliest string) {
	if !filter.Since.IsZero() {
		w.add(latest+" >= ?", filter.Since.UnixMilli())
	}
	if !filter.Until.IsZero() {
		w.add(earliest+" <= ?", filter.Until.UnixMilli())
	}
}

// skipBlocks narrows a span, at the end that it is read from, to the first block
// that may match. It returns that block's own span too.
func skipBlocks(tx Tx, log logState, terms where, rest span, backward bool) (narrowed, block span, err error) {
	unsummarized := log.head / blockSize
	found, order := unsummarized, ""
	if backward {
		found, order = -1, " DESC"
	}
	if backward && blockOf(rest.to) >= unsummarized {
		found = unsummarized
	} else {
		w := where{terms: []string{"block BETWEEN ? AND ?"}, args: []driver.Value{blockOf(rest.from), blockOf(rest.to)}}
		w.terms, w.args = append(w.terms, terms.terms...), append(w.args, terms.args...)
		first, ok, err := one(tx, firstInt, "SELECT block FROM eventhub_blocks"+w.String()+" ORDER BY block"+order+" LIMIT 1", w.args...)
		if err != nil {
			return rest, rest, err
		}
		if ok {
			found = first
		}
	}
	block = span{max(rest.from, found*blockSize+1), min(rest.to, (found+1)*blockSize)}
	if backward {
		return span{rest.from, block.to}, block, nil
	}
	return span{block.from, rest.to}, block, nil
}
