// Package ident gives events their IDs and times.
package ident

import (
	"crypto/rand"
	"encoding/binary"
	"time"

	"github.com/google/uuid"
)

// An ID is a UUIDv7 whose two halves hold these bits:
//
//	first:  48 Unix milliseconds | 4 version | 12 random
//	second: 2 variant | 62 counter
const (
	millisShift = 16
	version     = 0x7000
	variant     = 1 << 63

	randomBits = 12
	// The counter starts with its top bit clear, so that it cannot overflow.
	counterStartBits = 61
)

// Source makes UUIDv7s that sort in the order they were made, whatever the
// clock does. The zero Source uses the system clock. It is not safe for
// concurrent use.
type Source struct {
	// Now replaces the system clock.
	Now func() time.Time

	// The wall clock is read once a millisecond. In between, the monotonic clock,
	// which costs half as much, tells that the millisecond still lasts.
	readAt    time.Time     // When the wall clock was last read.
	validFor  time.Duration // How much of its millisecond was left then.
	nowMillis int64         // The time that Next last returned.

	// These are the parts of the last ID. Its time never steps back: while the clock
	// stands still or is behind, only the counter moves.
	idMillis int64
	random   uint16
	counter  uint64 // It is 0 only before the first ID.
}

// Next sets id to a new ID, and returns the clock's time in Unix milliseconds. It
// writes in place because copying an ID that has just been written in two halves
// stalls the processor.
func (s *Source) Next(id *uuid.UUID) (millis int64) {
	if s.Now != nil {
		s.nowMillis = s.Now().UnixMilli()
	} else if elapsed := time.Since(s.readAt); elapsed < 0 || elapsed >= s.validFor {
		s.readWallClock()
	}
	if s.nowMillis > s.idMillis || s.counter == 0 {
		s.startMillisecond()
	}
	s.counter++
	binary.BigEndian.PutUint64(id[:8], uint64(s.idMillis)<<millisShift|version|uint64(s.random))
	binary.BigEndian.PutUint64(id[8:], variant|s.counter)
	return s.nowMillis
}

func (s *Source) readWallClock() {
	s.readAt = time.Now()
	s.nowMillis = s.readAt.UnixMilli()
	intoMillisecond := time.Duration(s.readAt.Nanosecond()) % time.Millisecond
	s.validFor = time.Millisecond - intoMillisecond
}

// startMillisecond moves the IDs on to the present time, with new random parts.
func (s *Source) startMillisecond() {
	var seed [10]byte
	_, _ = rand.Read(seed[:]) // It never fails.

	s.idMillis = max(s.nowMillis, 0) // An ID cannot hold a time before 1970.
	s.random = binary.BigEndian.Uint16(seed[:2]) >> (16 - randomBits)
	s.counter = binary.BigEndian.Uint64(seed[2:]) >> (64 - counterStartBits)
}
