package store

import (
	"context"
	"time"
)

// Consumer is the progress of a durable reader of the log.
type Consumer struct {
	Name string
	// Floor is the seq up to which it needs no event any more. Pruning keeps
	// those after it.
	Floor int64
	// State is JSON that the store need not understand.
	State   string
	Updated time.Time
	// DeadLetters counts its dead letters. SaveConsumer ignores it.
	DeadLetters int64
}

// DeadLetter is an event that a consumer gave up on. It outlives pruning, and
// goes when its session is deleted.
type DeadLetter struct {
	Consumer string
	// ID is the event's, and names the letter within its consumer.
	ID      string
	Seq     int64
	Session string
	// Event is the envelope in the wire format.
	Event    string
	Attempts int64
	Error    string
	Failed   time.Time
	// Retry is set while the letter waits for another try.
	Retry bool
}

// ConsumerUpdate is saved as a whole or not at all.
type ConsumerUpdate struct {
	Consumer
	// Dead are added, or replace the letters with their IDs.
	Dead []DeadLetter
	// Revived are the IDs of letters to remove.
	Revived []string
}

// DeadLetterQuery selects the letters of one consumer.
type DeadLetterQuery struct {
	Consumer string
	// After leaves out the letters up to and including this seq.
	After int64
	// Retry selects only those that wait for another try.
	Retry bool
	Limit int
}

// Consumers keeps the progress and the dead letters of consumers.
type Consumers interface {
	// Consumers returns the one with that name if there is one, or for an empty
	// name all, sorted by the bytes of their names.
	Consumers(ctx context.Context, name string) ([]Consumer, error)
	// SaveConsumer creates or replaces a consumer.
	SaveConsumer(ctx context.Context, fence Lease, update ConsumerUpdate) error
	// RemoveConsumer removes one with its dead letters, or returns ErrNotFound.
	RemoveConsumer(ctx context.Context, name string) error

	// DeadLetters returns letters in log order.
	DeadLetters(ctx context.Context, query DeadLetterQuery) ([]DeadLetter, error)
	// RetryDeadLetter sets a letter's Retry, or returns ErrNotFound.
	RetryDeadLetter(ctx context.Context, consumer, id string) error
	// DiscardDeadLetter removes a letter, or returns ErrNotFound.
	DiscardDeadLetter(ctx context.Context, consumer, id string) error
}
