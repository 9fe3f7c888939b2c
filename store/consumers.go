package store

import (
	"context"
	"time"
)

// Consumer is the progress of a durable reader of the log.
type Consumer struct {
	Name string
	// Floor is the seq up to which the consumer needs no event any more. Pruning
	// keeps the events after it.
	Floor int64
	// State is JSON that the store need not understand.
	State   string
	Updated time.Time
	// DeadLetters counts the consumer's dead letters. SaveConsumer ignores it.
	DeadLetters int64
}

// DeadLetter is an event that a consumer gave up on. It outlives pruning, and
// goes when its session is deleted.
type DeadLetter struct {
	Consumer string
	// ID is the ID of the event. It names the letter within its consumer.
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

// ConsumerUpdate is a consumer's progress with the changes to its dead letters. It is
// saved as a whole or not at all.
type ConsumerUpdate struct {
	Consumer
	// Dead holds the letters to add. Each replaces any letter with the same ID.
	Dead []DeadLetter
	// Revived holds the IDs of the letters to remove.
	Revived []string
}

// DeadLetterQuery selects the letters of one consumer.
type DeadLetterQuery struct {
	Consumer string
	// After leaves out the letters up to and including this seq.
	After int64
	// Retry selects only the letters that wait for another try.
	Retry bool
	Limit int
}

// Consumers keeps the progress and the dead letters of consumers.
type Consumers interface {
	// Consumers returns the consumer with that name, if there is one. For an empty
	// name it returns all consumers, sorted by the bytes of their names.
	Consumers(ctx context.Context, name string) ([]Consumer, error)
	// SaveConsumer creates or replaces a consumer.
	SaveConsumer(ctx context.Context, fence Lease, update ConsumerUpdate) error
	// RemoveConsumer removes a consumer with its dead letters, or returns ErrNotFound.
	RemoveConsumer(ctx context.Context, name string) error

	// DeadLetters returns letters in log order.
	DeadLetters(ctx context.Context, query DeadLetterQuery) ([]DeadLetter, error)
	// RetryDeadLetter sets a letter's Retry, or returns ErrNotFound.
	RetryDeadLetter(ctx context.Context, consumer, id string) error
	// DiscardDeadLetter removes a letter, or returns ErrNotFound.
	DiscardDeadLetter(ctx context.Context, consumer, id string) error
}
