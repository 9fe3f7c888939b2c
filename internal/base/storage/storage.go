// Package storage has the helpers that go with the contracts of package store,
// and that users do not need: finding an optional interface, the shared errors,
// and the fence that travels in a context.
package storage

import (
	"errors"
	"fmt"
	"reflect"

	"github.com/eventhub-go/eventhub/store"
)

// These errors are worded for the users of the packages that export them.
var (
	ErrNotFound    = errors.New("eventhub: not found")
	ErrNoStore     = errors.New("eventhub: the hub has no log; set Config.Store")
	ErrUnsupported = fmt.Errorf("eventhub: %w", errors.ErrUnsupported)
)

// NotFound returns the error for a record that is missing.
func NotFound(kind, name string) error { return &notFoundError{kind, name} }

type notFoundError struct{ kind, name string }

func (e *notFoundError) Error() string {
	return fmt.Sprintf("%v: %s %.64q", ErrNotFound, e.kind, e.name)
}

func (e *notFoundError) Unwrap() error { return ErrNotFound }

// As returns a store as the interface I. It looks through wrappers that have an
// Unwrap method. S is always eventhub.Store, which this package cannot import.
func As[I, S any](s S) (I, error) {
	var none I
	for any(s) != nil {
		if found, ok := any(s).(I); ok {
			return found, nil
		}
		wrapper, ok := any(s).(interface{ Unwrap() S })
		if !ok {
			name := reflect.TypeFor[I]().Name()
			return none, fmt.Errorf("%w: the store, a %T, does not implement the interface %s", ErrUnsupported, s, name)
		}
		s = wrapper.Unwrap()
	}
	return none, ErrNoStore
}

// Topics is the number of topics that package store declares.
const Topics = store.TopicEffects + 1

// Changed returns the channel on which a store hints at a change. If the store
// is no [store.Notifier] the channel is nil, and so is never ready.
func Changed[S any](s S, topic store.Topic) <-chan struct{} {
	notifier, err := As[store.Notifier](s)
	if err != nil {
		return nil
	}
	return notifier.Changed(topic)
}
