// Package consumer runs durable readers of the log: side effects that happen even
// when the process dies, and never hold up a publisher.
//
// A consumer has a name, under which the store keeps its progress. Its handler
// gets each stored event at least once and in order. A failed event is tried again
// on a schedule that survives a restart, and after the last attempt it becomes a
// dead letter. Of all processes that run a name, one holds its lease and does the
// work; when that dies, another takes over.
package consumer

import (
	"context"
	"errors"

	"github.com/eventhub-go/eventhub"
)

// ErrRemoved ends a [Run] whose consumer has been removed.
var ErrRemoved = errors.New("consumer: removed")

// Run runs a consumer until ctx ends, and then waits for the handler, saves its
// progress and returns nil. It outlasts a store that fails, and logs the failures
// with the hub's logger. It returns early for a wrong Config, a hub or store that
// has closed, and [ErrRemoved].
func Run(ctx context.Context, hub *eventhub.Hub, config Config) error {
	if err := config.Validate(); err != nil {
		return err
	}
	config = config.withDefaults()
	config.Handler = hub.Instrumented(config.Name, config.Handler)
	s, err := openStores(hub)
	if err != nil {
		return err
	}
	r := &runner{
		stores: s,
		config: config,
		logger: hub.Logger().With("consumer", config.Name),
	}
	return r.run(ctx)
}
