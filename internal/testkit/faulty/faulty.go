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

// Store is a memory store with faults. A test may change the atomic fields while the
// store is in use, but must set BeforeAppend while no append can run.
type Store struct {
	*eventhub.MemoryStore
	// Down makes Append and Read fail.
	Down atomic.Bool
	// LoseAnswers is how many more appends succeed and yet report failure.
	LoseAnswers atomic.Int64
	// BeforeAppend, if set, runs before each batch is stored. It may delay the batch,
	// or refuse it by returning an error.
	BeforeAppend func(context.Context, []eventhub.Entry) error
	// Appends and Reads count the calls, failed ones included.
	Appends, Reads atomic.Int64
}

// New returns a store that works until it is told otherwise.
func New() *Store { return &Store{MemoryStore: eventhub.NewMemoryStore()} }

// Append implements [eventhub.Store].
func (s *Store) Append(ctx context.Context, batch []eventhub.Entry) ([]eventhub.Receipt, error) {
	s.Appends.Add(1)
	if s.Down.Load() {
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
	s.Reads.Add(1)
	if s.Down.Load() {
		return eventhub.Page{}, ErrDown
	}
	return s.MemoryStore.Read(ctx, query)
}
