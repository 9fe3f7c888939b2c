package sqlstore

import (
	"database/sql/driver"

	"github.com/eventhub-go/eventhub"
)

// blockSize is the number of seqs in a block. It is part of the stored format.
//
// An index on name or time would slow every append. Instead the log is cut into
// blocks, and eventhub_blocks says of each full one which names occur in it, and
// between which times. A query reads only the blocks that can match, and the open
// block: the first that is not full, which has no summary yet.
const blockSize = 1024

// blockOf returns the block that holds a seq. Seqs count from 1, and blocks from 0.
func blockOf(seq int64) int64 { return (seq - 1) / blockSize }

// blocksTable is an upsert that widens the times of a summary that exists already.
var blocksTable = &Table{
	Name:    "eventhub_blocks",
	Columns: []string{"block", "name", "earliest", "latest"},
	OnConflict: `ON CONFLICT (block, name) DO UPDATE SET
		earliest = CASE WHEN excluded.earliest < eventhub_blocks.earliest
			THEN excluded.earliest ELSE eventhub_blocks.earliest END,
		latest = CASE WHEN excluded.latest > eventhub_blocks.latest
			THEN excluded.latest ELSE eventhub_blocks.latest END`,
}

// summarizeBlocks writes the summaries of the blocks that become full when entries
// follow head. It must run before the entries are inserted.
func summarizeBlocks(tx Tx, head int64, entries []placedEntry) error {
	newHead := head + int64(len(entries))
	endOfFullBlocks := newHead / blockSize * blockSize
	if endOfFullBlocks <= head {
		return nil
	}

	// The database summarizes the events that the open block has already. The entries
	// are at hand, and are summarized here.
	const summarizeStored = `INSERT INTO eventhub_blocks (block, name, earliest, latest)
		SELECT CAST(? AS BIGINT), name, min(time), max(time) FROM eventhub_events WHERE seq > ? GROUP BY name`
	openBlock := head / blockSize
	if err := tx.Queue(nil, summarizeStored, openBlock, openBlock*blockSize); err != nil {
		return err
	}
	return tx.Insert(blocksTable, summarizeEntries(entries[:endOfFullBlocks-head]))
}

// summarizeEntries returns the values of blocksTable that cover the entries.
func summarizeEntries(entries []placedEntry) []driver.Value {
	type blockAndName struct {
		block int64
		name  string
	}
	type timeRange struct{ earliest, latest int64 }

	summaries := map[blockAndName]*timeRange{}
	for _, entry := range entries {
		key := blockAndName{blockOf(entry.seq), eventhub.NameOf(entry.Event)}
		at := entry.Time.UnixMilli()
		times := summaries[key]
		if times == nil {
			summaries[key] = &timeRange{at, at}
			continue
		}
		times.earliest = min(times.earliest, at)
		times.latest = max(times.latest, at)
	}
	var values []driver.Value
	for key, times := range summaries {
		values = append(values, key.block, key.name, times.earliest, times.latest)
	}
	return values
}

// nextBlock finds the first block, in the order of reading, that may have a match
// among the unread seqs. It returns the unread seqs of that block. If there is no such
// block, the span is empty and lies beyond all the unread seqs.
func nextBlock(tx Tx, log logState, summaries *whereClause, unread span, backward bool) (span, error) {
	openBlock := log.head / blockSize
	if backward && blockOf(unread.to) >= openBlock {
		return seqsOfBlock(openBlock, unread), nil
	}

	orderBy := " ORDER BY block"
	if backward {
		orderBy = " ORDER BY block DESC"
	}
	where := summaries.within("block BETWEEN ? AND ?", span{blockOf(unread.from), blockOf(unread.to)})
	query := "SELECT block FROM eventhub_blocks" + where.String() + orderBy + " LIMIT 1"
	block, found, err := QueryOne(tx, ScanInt, query, where.args...)
	switch {
	case err != nil:
		return span{}, err
	case found:
		return seqsOfBlock(block, unread), nil
	case backward:
		const beforeTheLog = -1
		return seqsOfBlock(beforeTheLog, unread), nil
	default:
		return seqsOfBlock(openBlock, unread), nil
	}
}

// seqsOfBlock returns the part of seqs that lies in a block.
func seqsOfBlock(block int64, seqs span) span {
	return span{
		from: max(seqs.from, block*blockSize+1),
		to:   min(seqs.to, (block+1)*blockSize),
	}
}
