package main

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"hash/maphash"
	"io"
	"os"
	"slices"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/wire/jsonwire"
)

// idCheck finds the lines of a file that give one ID to different events, of which
// the log would keep only the first. It deals the IDs into parts, which overflow to
// a scratch file, and looks at one part at a time.
type idCheck struct {
	seed    maphash.Seed
	content []byte
	parts   [1024]struct {
		pending []byte
		chunks  []int64 // offsets in the file
	}
	file   *os.File
	remove func()
	size   int64
}

// A record is an ID, the hash of its event and its line.
const (
	recordSize = 16 + 8 + 8
	chunkSize  = 128 * recordSize
)

func newIDCheck() *idCheck { return &idCheck{seed: maphash.MakeSeed(), remove: func() {}} }

func (c *idCheck) close() { c.remove() }

// hash covers the session, name, time and payload, however that is spelled.
func (c *idCheck) hash(env *eventhub.Envelope, payload []byte) uint64 {
	c.content = binary.LittleEndian.AppendUint64(c.content[:0], uint64(env.Time.UnixMilli()))
	c.content = append(append(c.content, env.Session...), 0)
	c.content = append(append(c.content, env.Name()...), 0)
	c.content = jsonwire.AppendCanonical(c.content, string(payload))
	return maphash.Bytes(c.seed, c.content)
}

// same reports whether two envelopes that have been checked are one event.
func (c *idCheck) same(a, b *eventhub.Envelope) bool {
	first, _ := eventhub.AppendPayload(nil, a.Event)
	second, _ := eventhub.AppendPayload(nil, b.Event)
	return c.hash(a, first) == c.hash(b, second)
}

func (c *idCheck) add(env *eventhub.Envelope, payload []byte, line int) (err error) {
	part := &c.parts[maphash.Comparable(c.seed, env.ID)%uint64(len(c.parts))]
	part.pending = binary.LittleEndian.AppendUint64(append(part.pending, env.ID[:]...), c.hash(env, payload))
	if part.pending = binary.LittleEndian.AppendUint64(part.pending, uint64(line)); len(part.pending) < chunkSize {
		return nil
	}
	if c.file == nil {
		file, remove, err := newScratch()
		if err != nil {
			return err
		}
		c.file, c.remove = file, remove
	}
	_, err = c.file.Write(part.pending)
	part.pending, part.chunks, c.size = part.pending[:0], append(part.chunks, c.size), c.size+chunkSize
	return err
}

// clashes returns the first lines, up to limit, whose ID an earlier line gives to
// another event.
func (c *idCheck) clashes(limit int) ([]error, error) {
	type use struct{ hash, line uint64 }
	type clash struct {
		id            eventhub.ID
		line, earlier uint64
	}
	var found []clash
	first, buffer := map[eventhub.ID]use{}, make([]byte, chunkSize)
	look := func(records []byte) {
		for record := range slices.Chunk(records, recordSize) {
			id, now := eventhub.ID(record), use{binary.LittleEndian.Uint64(record[16:]), binary.LittleEndian.Uint64(record[24:])}
			if before, seen := first[id]; !seen {
				first[id] = now
			} else if before.hash != now.hash {
				found = append(found, clash{id, now.line, before.line})
			}
		}
		slices.SortFunc(found, func(a, b clash) int { return cmp.Compare(a.line, b.line) })
		found = found[:min(len(found), limit)]
	}
	for i := range c.parts {
		clear(first)
		for _, offset := range c.parts[i].chunks {
			if _, err := io.ReadFull(io.NewSectionReader(c.file, offset, chunkSize), buffer); err != nil {
				return nil, err
			}
			look(buffer)
		}
		look(c.parts[i].pending)
	}
	problems := make([]error, len(found))
	for i, f := range found {
		problems[i] = fmt.Errorf("line %d: the ID %s belongs to another event on line %d; give one of them a new ID", f.line, f.id, f.earlier)
	}
	return problems, nil
}
