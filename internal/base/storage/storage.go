// Package storage defines what a store keeps besides the log, with a small
// interface for each concern. Package store gives these types their public names.
//
// All methods are safe for concurrent use, and a change is durable once its call
// has returned nil. A seq is the number of an event in the log. Times have whole
// milliseconds, and come back in UTC. A limit that is not positive sets none.
package storage

import (
	"errors"
	"fmt"
	"reflect"
)

// The errors are worded for the users of the packages that export them.
var (
	ErrNotFound    = errors.New("eventhub: not found")
	ErrNoStore     = errors.New("eventhub: the hub has no log; set Config.Store")
	ErrUnsupported = fmt.Errorf("eventhub: %w", errors.ErrUnsupported)
)

// NotFound returns the error for a record that is missing.
func NotFound(kind, name string) error { return &missing{kind, name} }

type missing struct{ kind, name string }

func (m *missing) Error() string { return fmt.Sprintf("%v: %s %.64q", ErrNotFound, m.kind, m.name) }
func (m *missing) Unwrap() error { return ErrNotFound }

// As returns store as the interface I. It looks through wrappers that have an
// Unwrap method.
func As[I, S any](store S) (found I, err error) {
	for any(store) != nil {
		if found, ok := any(store).(I); ok {
			return found, nil
		}
		wrapper, ok := any(store).(interface{ Unwrap() S })
		if !ok {
			return found, fmt.Errorf("%w: the store, a %T, does not implement the interface %s", ErrUnsupported, store, reflect.TypeFor[I]().Name())
		}
		store = wrapper.Unwrap()
	}
	return found, ErrNoStore
}

// Topic is a kind of change that somebody may be waiting for.
type Topic uint8

// The topics.
const (
	// TopicConsumers is a dead letter marked for retry, or a broken lease.
	TopicConsumers Topic = iota
	// TopicEffects is a new effect, or one that has stopped executing.
	TopicEffects
	// Topics is their number.
	Topics
)

// Notifier spares those who poll the wait. Its hints may come for no reason, and
// may be missing for what another process did.
type Notifier interface {
	// Changed returns a channel that is closed after the next change of that kind.
	Changed(Topic) <-chan struct{}
}

// Changed asks store for its hint. Without one the channel is nil.
func Changed[S any](store S, topic Topic) <-chan struct{} {
	if notifier, err := As[Notifier](store); err == nil {
		return notifier.Changed(topic)
	}
	return nil
}
