package consumer

import (
	"context"
	"slices"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/serving/follow"
	"github.com/eventhub-go/eventhub/store"
)

// Status is a consumer's progress as it was saved last. The functions that read
// and change it work from any process, whether the consumer runs or not, and return
// [eventhub.ErrNotFound] for a name that has never run.
type Status struct {
	Name string `json:"name"`
	// Cursor is the place up to which every event is finished.
	Cursor eventhub.Cursor `json:"cursor"`
	// Lag counts the log's events after Cursor, including those that the filter refuses.
	Lag int64 `json:"lag"`
	// Oldest is the time of the first event after Cursor, or zero if there is none.
	Oldest time.Time `json:"oldest,omitzero"`
	// Updated is when the progress was saved.
	Updated time.Time `json:"updated"`
	// Paused is the error that a handler gave to [Pause], or empty.
	Paused string `json:"paused,omitempty"`
	// DeadLetters counts the consumer's dead letters.
	DeadLetters int64 `json:"deadLetters"`
	// Retrying holds the events that wait for another attempt, the earliest due first.
	Retrying []Retrying `json:"retrying,omitempty"`
	// Attempts holds the most recent attempts, the oldest first. See [Config.KeepAttempts].
	Attempts []Attempt `json:"attempts,omitempty"`
}

// Retrying is an event that has failed and will be tried again.
type Retrying struct {
	// Cursor is the event's own cursor.
	Cursor eventhub.Cursor `json:"cursor"`
	// Attempts counts the attempts that have failed.
	Attempts int `json:"attempts"`
	// Error is the error of the last attempt.
	Error string `json:"error"`
	// Due is the time of the next attempt.
	Due time.Time `json:"due"`
}

// List returns the status of every consumer, sorted by name.
func List(ctx context.Context, hub *eventhub.Hub) ([]Status, error) {
	s, err := openStores(hub)
	if err != nil {
		return nil, err
	}
	all, err := s.consumers.Consumers(ctx, "")
	if err != nil {
		return nil, err
	}
	statuses := make([]Status, len(all))
	for i, stored := range all {
		statuses[i], err = statusOf(ctx, hub, stored)
		if err != nil {
			return nil, err
		}
	}
	return statuses, nil
}

// Get returns the status of one consumer.
func Get(ctx context.Context, hub *eventhub.Hub, name string) (Status, error) {
	s, err := openStores(hub)
	if err != nil {
		return Status{}, err
	}
	stored, err := s.find(ctx, name)
	if err != nil {
		return Status{}, err
	}
	return statusOf(ctx, hub, stored)
}

// statusOf compares a consumer's record with the log.
func statusOf(ctx context.Context, hub *eventhub.Hub, stored store.Consumer) (Status, error) {
	saved, err := parseProgress(stored)
	if err != nil {
		return Status{}, err
	}
	head, err := hub.Head(ctx)
	if err != nil {
		return Status{}, err
	}
	status := Status{
		Name:        stored.Name,
		Cursor:      eventhub.NewCursor(head.Log(), stored.Floor),
		Updated:     stored.Updated,
		Paused:      saved.Paused,
		DeadLetters: stored.DeadLetters,
		Retrying:    retryingEvents(saved.Lanes, head.Log()),
		Attempts:    saved.Attempts,
	}

	// The lag counts from the first event that the log still has after the cursor, and
	// so leaves out what has been pruned.
	page, err := follow.Log{Hub: hub}.Read(ctx, eventhub.Query{Cursor: status.Cursor, Limit: 1})
	if len(page.Events) > 0 {
		oldest := page.Events[0]
		status.Oldest = oldest.Time
		status.Lag = 1 + max(head.Seq()-oldest.Cursor.Seq(), 0) // the event may be newer than head
	}
	return status, err
}

// retryingEvents returns the failed events of the lanes, the earliest due first.
func retryingEvents(lanes []laneProgress, logID uint64) []Retrying {
	var events []Retrying
	for _, l := range lanes {
		if l.Attempts > 0 {
			events = append(events, Retrying{
				Cursor:   eventhub.NewCursor(logID, l.Done+1),
				Attempts: l.Attempts,
				Error:    l.Error,
				Due:      l.Due.UTC(),
			})
		}
	}
	slices.SortFunc(events, func(a, b Retrying) int { return a.Due.Compare(b.Due) })
	return events
}
