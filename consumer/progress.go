package consumer

import (
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

// progress is the stored state of a consumer. Every event up to Read is finished,
// but for those of a lane that come after its Done.
type progress struct {
	Read int64 `json:"read"`
	// BySession says that each session has a lane. Otherwise all events share one.
	BySession bool           `json:"bySession,omitempty"`
	Lanes     []laneProgress `json:"lanes,omitempty"`
	Paused    string         `json:"paused,omitempty"`
	Attempts  []Attempt      `json:"attempts,omitempty"`
}

type laneProgress struct {
	Key  string `json:"key,omitempty"`
	Done int64  `json:"done"`
	// failure is about the event numbered Done+1.
	failure
}

type failure struct {
	Attempts int       `json:"attempts,omitempty"`
	Due      time.Time `json:"due,omitzero"`
	Error    string    `json:"error,omitempty"`
}

// floor returns the seq up to which every event is finished.
func (p *progress) floor() int64 {
	floor := p.Read
	for i := range p.Lanes {
		floor = min(floor, p.Lanes[i].Done)
	}
	return floor
}

func (p *progress) update(name string) store.ConsumerUpdate {
	state, _ := json.Marshal(p) // numbers, texts and times of the present
	return store.ConsumerUpdate{Consumer: store.Consumer{Name: name, Floor: p.floor(), State: string(state), Updated: time.Now()}}
}

func parseProgress(stored store.Consumer) (p progress, err error) {
	if err = json.Unmarshal([]byte(stored.State), &p); err != nil {
		err = fmt.Errorf("consumer: the stored state of %q is damaged; remove the consumer to start it anew: %w", stored.Name, err)
	}
	return p, err
}

func (s stores) find(ctx context.Context, name string) (store.Consumer, error) {
	found, err := s.consumers.Consumers(ctx, name)
	if err == nil && (name == "" || len(found) == 0) {
		err = storage.NotFound("consumer", name)
	}
	if err != nil {
		return store.Consumer{}, err
	}
	return found[0], nil
}

func (s stores) load(ctx context.Context, name string) (progress, error) {
	stored, err := s.find(ctx, name)
	if err != nil {
		return progress{}, err
	}
	return parseProgress(stored)
}
