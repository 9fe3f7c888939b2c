package consumer

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/eventhub-go/eventhub/store"
)

// progress is the stored state of a consumer, which the store keeps as JSON. An event
// is finished once it has been handled, has become a dead letter, or was refused by
// the filter. Every event up to Read is finished, except those of a lane in Lanes
// that come after the lane's Done.
type progress struct {
	// Read is the seq up to which the log has been sorted into lanes.
	Read int64 `json:"read"`
	// BySession says that each session has a lane. Otherwise all events share one.
	BySession bool `json:"bySession,omitempty"`
	// Lanes holds the lanes that have unfinished events.
	Lanes []laneProgress `json:"lanes,omitempty"`
	// Paused is the text of the error that paused the consumer, or empty.
	Paused string `json:"paused,omitempty"`
	// Attempts holds the most recent attempts, the oldest first.
	Attempts []Attempt `json:"attempts,omitempty"`
}

// laneProgress is the stored part of a [lane].
type laneProgress struct {
	// Key is the lane's session. It is empty for the lane of the events without a
	// session, and for a lane that all events share.
	Key string `json:"key,omitempty"`
	// Done is the seq up to which the lane's events are finished.
	Done int64 `json:"done"`
	// failure is about the event whose seq is Done+1.
	failure
}

// failure is the state of an event that waits for another attempt. It is zero for
// an event that has not failed.
type failure struct {
	// Attempts counts the attempts that have failed.
	Attempts int `json:"attempts,omitempty"`
	// Due is the time of the next attempt. Zero means now.
	Due time.Time `json:"due,omitzero"`
	// Error is the text of the last attempt's error.
	Error string `json:"error,omitempty"`
}

// floor returns the seq up to which every event is finished.
func (p *progress) floor() int64 {
	floor := p.Read
	for i := range p.Lanes {
		floor = min(floor, p.Lanes[i].Done)
	}
	return floor
}

// asUpdate returns the update that saves p as the progress of the named consumer.
func (p *progress) asUpdate(name string) store.ConsumerUpdate {
	state, _ := json.Marshal(p) // it cannot fail for numbers, texts and times near the present
	return store.ConsumerUpdate{
		Consumer: store.Consumer{
			Name:    name,
			Floor:   p.floor(),
			State:   string(state),
			Updated: time.Now(),
		},
	}
}

func parseProgress(stored store.Consumer) (progress, error) {
	var p progress
	if err := json.Unmarshal([]byte(stored.State), &p); err != nil {
		return progress{}, fmt.Errorf(
			"consumer: the stored state of %q is damaged; remove the consumer to start it anew: %w", stored.Name, err)
	}
	return p, nil
}
