package consumer

import (
	"context"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

// stores is a hub with the optional interfaces of its store that consumers need.
type stores struct {
	hub       *eventhub.Hub
	leases    store.Leases
	consumers store.Consumers
}

// openStores refuses a hub whose store cannot keep consumers.
func openStores(hub *eventhub.Hub) (stores, error) {
	leases, err := storage.As[store.Leases](hub.Store())
	if err != nil {
		return stores{}, err
	}
	consumers, err := storage.As[store.Consumers](hub.Store())
	if err != nil {
		return stores{}, err
	}
	return stores{hub: hub, leases: leases, consumers: consumers}, nil
}

// openExisting is openStores for a call about one consumer. It returns
// [eventhub.ErrNotFound] if that consumer has never run.
func openExisting(ctx context.Context, hub *eventhub.Hub, name string) (stores, error) {
	s, err := openStores(hub)
	if err != nil {
		return stores{}, err
	}
	if _, err := s.find(ctx, name); err != nil {
		return stores{}, err
	}
	return s, nil
}

// find returns the record of one consumer, or [eventhub.ErrNotFound].
func (s stores) find(ctx context.Context, name string) (store.Consumer, error) {
	found, err := s.consumers.Consumers(ctx, name)
	if err != nil {
		return store.Consumer{}, err
	}
	// The store answers an empty name with all consumers, and none of them is meant.
	if name == "" || len(found) == 0 {
		return store.Consumer{}, storage.NotFound("consumer", name)
	}
	return found[0], nil
}

// loadProgress returns the saved progress of one consumer, or [eventhub.ErrNotFound].
func (s stores) loadProgress(ctx context.Context, name string) (progress, error) {
	stored, err := s.find(ctx, name)
	if err != nil {
		return progress{}, err
	}
	return parseProgress(stored)
}

// nextChange returns a channel that is closed when the store hints that some lease
// was taken by force, or some dead letter marked for retry. A hint may never come,
// so whoever waits for one polls as well.
func (s stores) nextChange() <-chan struct{} {
	return storage.Changed(s.hub.Store(), store.TopicConsumers)
}
