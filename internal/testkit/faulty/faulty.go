// Package faulty has a store that fails on a test's command.
package faulty

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/eventhub-go/eventhub"
)

// ErrDown is the error of an outage.
var ErrDown = errors.New("the store is down")

// Store is a memory store with faults.
type Store struct {
	*eventhub.MemoryStore
	// Down makes Append and Read fail.
	Down atomic.Bool
	// LoseAnswers is how many more appends succeed and yet report failure.
	LoseAnswers atomic.Int64
	// BeforeAppend, if set, may refuse or delay a batch.
	BeforeAppend func(context.Context, []eventhub.Entry) error
	// Appends and Reads count the calls.
	Appends, Reads atomic.Int64
}

// New returns a store that works until it is told otherwise.
func New() *Store { return &Store{MemoryStore: eventhub.NewMemoryStore()} }

// Append implements [eventhub.Store].
func (s *Store) Append(ctx context.Context, batch []eventhub.Entry) ([]eventhub.Receipt, error) {
	if s.Appends.Add(1); s.Down.Load() {
		return nil, ErrDown
	}
	if s.BeforeAppend != nil {
		if err := s.BeforeAppend(ctx, batch); err != nil {
			return nil, err
		}
	}
	receipts, err := s.MemoryStore.Append(ctx, batch)
	if s.LoseAnswers.Load() > 0 {
		s.LoseAnswers.Add(-1)
		return nil, ErrDown
	}
	return receipts, err
}

// Read implements [eventhub.Store].
func (s *Store) Read(ctx context.Context, query eventhub.Query) (eventhub.Page, error) {
	if s.Reads.Add(1); s.Down.Load() {
		return eventhub.Page{}, ErrDown
	}
	return s.MemoryStore.Read(ctx, query)
}
