package eventhub

import (
	"context"
	"regexp"

	"github.com/eventhub-go/eventhub/internal/base/invalid"
)

// Definition ties the name of an application event to the Go type of its payload,
// so that the compiler checks both ends. The events are of type [Custom].
type Definition[T any] struct{ name string }

var definedName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_-]*(\.[A-Za-z0-9][A-Za-z0-9_-]*)+$`)

// Define returns the definition of an event, for a package-level variable:
//
//	var TaskCreated = eventhub.Define[Task]("task.created")
//
// The name has the form resource.verb, in letters, digits, _ and -, which no
// built-in name has. Like regexp.MustCompile, Define panics on any other.
func Define[T any](name string) Definition[T] {
	err := Custom{Name: name}.check()
	if err == nil && !definedName.MatchString(name) {
		err = invalid.Briefly(`the event name %q is not of the form resource.verb, such as "task.created"`, name)
	}
	if err != nil {
		panic(err)
	}
	return Definition[T]{name}
}

// Name returns the event's name.
func (d Definition[T]) Name() string { return d.name }

// New returns the event with that payload, which it encodes now.
func (d Definition[T]) New(payload T) Custom { return Custom{Name: d.name, Data: ValueOf(payload)} }

// Publish is [Hub.Publish] for this event.
func (d Definition[T]) Publish(ctx context.Context, hub *Hub, session string, payload T, options ...PublishOption) (ID, error) {
	return hub.Publish(ctx, session, d.New(payload), options...)
}

// Commit is [Hub.Commit] for this event.
func (d Definition[T]) Commit(ctx context.Context, hub *Hub, session string, payload T, options ...PublishOption) (Envelope, error) {
	return hub.Commit(ctx, session, d.New(payload), options...)
}

// PublishTx is [Hub.PublishTx] for this event.
func (d Definition[T]) PublishTx(ctx context.Context, hub *Hub, tx Tx, session string, payload T, options ...PublishOption) (ID, error) {
	return hub.PublishTx(ctx, tx, session, d.New(payload), options...)
}

// Decode returns the payload of env. It is an error if env holds another event,
// or JSON that does not fit T.
func (d Definition[T]) Decode(env Envelope) (payload T, err error) {
	custom, ok := env.Event.(Custom)
	if !ok || custom.Name != d.name {
		return payload, invalid.Briefly("the event is %q, not %q", env.Name(), d.name)
	}
	if err = custom.Data.Decode(&payload); err != nil {
		err = invalid.Briefly("the payload of %q is no %T: %w", d.name, payload, err)
	}
	return payload, err
}

// Subscribe is [Hub.Subscribe] for this event. A payload that does not fit T is
// reported as the subscriber's failure.
func (d Definition[T]) Subscribe(hub *Hub, name string, filter Filter, handler func(context.Context, Envelope, T) error, options ...SubscribeOption) (*Subscription, error) {
	return subscribeTyped(hub, name, filter, d.name, d.Decode, handler, options)
}
