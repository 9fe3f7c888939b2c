package consumer

import (
	"context"
	"fmt"
	"iter"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store"
)

// letterPage is how many dead letters are read at once. Each holds a whole event.
const letterPage = 32

// DeadLetter is an event that a consumer gave up on. It holds a copy of the event,
// which outlives retention but not the deletion of its session.
type DeadLetter struct {
	Envelope eventhub.Envelope `json:"event"`
	// Attempts counts the attempts that have failed.
	Attempts int `json:"attempts"`
	// Error is the error of the last attempt.
	Error string `json:"error"`
	// Failed is when the last attempt failed.
	Failed time.Time `json:"failed"`
	// Retrying is set from [RetryDeadLetter] until that attempt has been made.
	Retrying bool `json:"retrying,omitempty"`
}

// DeadLetters yields a consumer's dead letters in log order. An error is the last
// thing yielded.
func DeadLetters(ctx context.Context, hub *eventhub.Hub, name string) iter.Seq2[DeadLetter, error] {
	return func(yield func(DeadLetter, error) bool) {
		visit := func(letter DeadLetter) bool { return yield(letter, nil) }
		if err := visitDeadLetters(ctx, hub, name, visit); err != nil {
			yield(DeadLetter{}, err)
		}
	}
}

// visitDeadLetters calls visit with each dead letter, until that returns false.
func visitDeadLetters(ctx context.Context, hub *eventhub.Hub, name string, visit func(DeadLetter) bool) error {
	s, err := openExisting(ctx, hub, name)
	if err != nil {
		return err
	}
	query := store.DeadLetterQuery{Consumer: name, Limit: letterPage}
	for {
		page, readErr := s.consumers.DeadLetters(ctx, query)
		for _, stored := range page {
			letter, err := decodeDeadLetter(stored)
			if err != nil {
				return err
			}
			if !visit(letter) {
				return nil
			}
			query.After = stored.Seq
		}
		if readErr != nil || len(page) != letterPage {
			return readErr
		}
	}
}

func decodeDeadLetter(stored store.DeadLetter) (DeadLetter, error) {
	letter := DeadLetter{
		Attempts: int(stored.Attempts),
		Error:    stored.Error,
		Failed:   stored.Failed,
		Retrying: stored.Retry,
	}
	if err := letter.Envelope.UnmarshalJSON([]byte(stored.Event)); err != nil {
		// The cause is not wrapped, so that damage is not taken for a caller's bad input.
		return DeadLetter{}, fmt.Errorf("consumer: the dead letter %s is damaged: %s", stored.ID, err.Error())
	}
	return letter, nil
}

// RetryDeadLetter gives the event with that ID one more attempt, as soon as the
// consumer runs. If that succeeds the letter is removed.
func RetryDeadLetter(ctx context.Context, hub *eventhub.Hub, name string, id eventhub.ID) error {
	s, err := openExisting(ctx, hub, name)
	if err != nil {
		return err
	}
	return s.consumers.RetryDeadLetter(ctx, name, id.String())
}

// DiscardDeadLetter removes the letter of the event with that ID.
func DiscardDeadLetter(ctx context.Context, hub *eventhub.Hub, name string, id eventhub.ID) error {
	s, err := openExisting(ctx, hub, name)
	if err != nil {
		return err
	}
	return s.consumers.DiscardDeadLetter(ctx, name, id.String())
}
