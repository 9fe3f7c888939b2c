// Package ident gives events their IDs and times.
package ident

import (
	"crypto/rand"
	"encoding/binary"
	"time"

	"github.com/google/uuid"
)

// Source makes UUIDv7s that sort in the order they were made, whatever the
// clock does. The zero Source uses the system clock. It is not safe for
// concurrent use.
type Source struct {
	// Now replaces the system clock.
	Now func() time.Time

	// The wall clock is read once a millisecond. In between, the monotonic
	// clock, which costs half as much, tells that the millisecond still lasts.
	readAt time.Time
	lasts  time.Duration
	now    int64

	idMillis int64  // never steps back
	high     uint16 // 12 random bits
	low      uint64 // a 62-bit counter from a random start
}

// Next sets id to a new one, in place since a copy would stall on its two halves,
// and returns the time in Unix milliseconds.
func (s *Source) Next(id *uuid.UUID) (millis int64) {
	if s.Now != nil {
		s.now = s.Now().UnixMilli()
	} else if since := time.Since(s.readAt); since < 0 || since >= s.lasts {
		s.readAt = time.Now()
		s.now = s.readAt.UnixMilli()
		s.lasts = time.Millisecond - time.Duration(s.readAt.Nanosecond())%time.Millisecond
	}
	if s.now > s.idMillis || s.low == 0 {
		s.reseed()
	}
	s.low++
	const version, variant = 0x7000, 1 << 63
	binary.BigEndian.PutUint64(id[:8], uint64(s.idMillis)<<16|version|uint64(s.high))
	binary.BigEndian.PutUint64(id[8:], variant|s.low)
	return s.now
}

// reseed leaves the counter's top bit clear, so that it cannot overflow.
func (s *Source) reseed() {
	var random [10]byte
	_, _ = rand.Read(random[:]) // never fails
	s.idMillis = max(s.now, 0)
	s.high = binary.BigEndian.Uint16(random[:]) >> 4
	s.low = binary.BigEndian.Uint64(random[2:]) >> 3
}
