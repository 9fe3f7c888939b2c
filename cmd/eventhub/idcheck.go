package main

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"hash/maphash"
	"io"
	"slices"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/wire/jsonwire"
)

// idCheck finds the lines of a file that give one ID to different events, of which
// the log would keep only the first.
//
// A file may have more IDs than memory holds. So each line's record goes to one of many
// partitions, chosen by its ID, and the partitions overflow to a scratch file. All uses
// of an ID are then in one partition, and one partition at a time is searched.
type idCheck struct {
	seed       maphash.Seed
	content    []byte // reused by hash
	partitions [1024]idPartition

	scratch     *scratchFile // nil until a partition overflows
	scratchSize int64
}

// idPartition holds encoded records in the order of their lines: first those in the
// chunks, then the pending ones.
type idPartition struct {
	chunks  []int64 // offsets in the scratch file, of chunkSize bytes each
	pending []byte  // less than a chunk
}

// idRecord is the use of an ID on one line.
type idRecord struct {
	id   eventhub.ID
	hash uint64 // of the event's content
	line uint64
}

// An encoded idRecord has its three fields one after another.
const (
	hashOffset = 16
	lineOffset = hashOffset + 8
	recordSize = lineOffset + 8
	chunkSize  = 128 * recordSize
)

func (r idRecord) appendTo(dst []byte) []byte {
	dst = append(dst, r.id[:]...)
	dst = binary.LittleEndian.AppendUint64(dst, r.hash)
	return binary.LittleEndian.AppendUint64(dst, r.line)
}

func decodeIDRecord(encoded []byte) idRecord {
	return idRecord{
		id:   eventhub.ID(encoded[:hashOffset]),
		hash: binary.LittleEndian.Uint64(encoded[hashOffset:]),
		line: binary.LittleEndian.Uint64(encoded[lineOffset:]),
	}
}

func newIDCheck() *idCheck { return &idCheck{seed: maphash.MakeSeed()} }

func (c *idCheck) close() {
	if c.scratch != nil {
		c.scratch.discard()
	}
}

// hash covers an event's time, session, name and payload. Two spellings of the same JSON
// have the same hash.
func (c *idCheck) hash(env *eventhub.Envelope, payload []byte) uint64 {
	const separator = 0 // no session or name has this byte
	c.content = binary.LittleEndian.AppendUint64(c.content[:0], uint64(env.Time.UnixMilli()))
	c.content = append(c.content, env.Session...)
	c.content = append(c.content, separator)
	c.content = append(c.content, env.Name()...)
	c.content = append(c.content, separator)
	c.content = jsonwire.AppendCanonical(c.content, string(payload))
	return maphash.Bytes(c.seed, c.content)
}

// sameContent reports whether two envelopes hold the same event. Both payloads must be
// known to encode.
func (c *idCheck) sameContent(a, b *eventhub.Envelope) bool {
	payloadA, _ := eventhub.AppendPayload(nil, a.Event)
	payloadB, _ := eventhub.AppendPayload(nil, b.Event)
	return c.hash(a, payloadA) == c.hash(b, payloadB)
}

// add records the event on a line. Lines must be added in order.
func (c *idCheck) add(env *eventhub.Envelope, payload []byte, line int) error {
	record := idRecord{id: env.ID, hash: c.hash(env, payload), line: uint64(line)}
	index := maphash.Comparable(c.seed, env.ID) % uint64(len(c.partitions))
	partition := &c.partitions[index]
	partition.pending = record.appendTo(partition.pending)
	if len(partition.pending) < chunkSize {
		return nil
	}
	return c.spill(partition)
}

// spill moves a partition's pending records, which fill a chunk, to the scratch file.
func (c *idCheck) spill(partition *idPartition) error {
	if c.scratch == nil {
		scratch, err := newScratchFile()
		if err != nil {
			return err
		}
		c.scratch = scratch
	}
	if _, err := c.scratch.Write(partition.pending); err != nil {
		return err
	}
	partition.pending = partition.pending[:0]
	partition.chunks = append(partition.chunks, c.scratchSize)
	c.scratchSize += chunkSize
	return nil
}

// clashes returns an error for each line whose ID an earlier line gives to another event.
// It returns those of the first lines, up to limit.
func (c *idCheck) clashes(limit int) ([]error, error) {
	search := clashSearch{limit: limit, firstUse: map[eventhub.ID]idRecord{}}
	chunk := make([]byte, chunkSize)
	for i := range c.partitions {
		partition := &c.partitions[i]
		clear(search.firstUse) // no ID is in two partitions
		for _, offset := range partition.chunks {
			if _, err := io.ReadFull(io.NewSectionReader(c.scratch, offset, chunkSize), chunk); err != nil {
				return nil, err
			}
			search.scan(chunk)
		}
		search.scan(partition.pending)
	}

	problems := make([]error, len(search.found))
	for i, found := range search.found {
		problems[i] = fmt.Errorf("line %d: the ID %s belongs to another event on line %d; give one of them a new ID",
			found.line, found.id, found.firstLine)
	}
	return problems, nil
}

// clash is a line whose ID an earlier line gives to another event.
type clash struct {
	id              eventhub.ID
	line, firstLine uint64
}

// clashSearch is the state of one call of idCheck.clashes.
type clashSearch struct {
	limit    int
	firstUse map[eventhub.ID]idRecord // within the partition that is being searched
	found    []clash                  // the earliest so far, up to limit, sorted by line
}

// scan searches the next encoded records of a partition.
func (s *clashSearch) scan(records []byte) {
	for encoded := range slices.Chunk(records, recordSize) {
		record := decodeIDRecord(encoded)
		first, seen := s.firstUse[record.id]
		switch {
		case !seen:
			s.firstUse[record.id] = record
		case first.hash != record.hash:
			s.found = append(s.found, clash{id: record.id, line: record.line, firstLine: first.line})
		}
	}
	slices.SortFunc(s.found, func(a, b clash) int { return cmp.Compare(a.line, b.line) })
	s.found = s.found[:min(len(s.found), s.limit)]
}
