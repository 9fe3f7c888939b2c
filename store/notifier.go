package store

// Topic is a kind of change that somebody may be waiting for.
type Topic uint8

// The topics of a [Notifier].
const (
	// TopicConsumers is a dead letter marked for retry, or a lease taken by force.
	TopicConsumers Topic = iota
	// TopicEffects is a new effect, or one that has stopped executing.
	TopicEffects
)

// Notifier tells a feature of a change at once, so that it need not wait for its next
// poll. A hint may come for no reason, and may be missing for what another process did.
type Notifier interface {
	// Changed returns a channel that is closed after the next change of that kind.
	Changed(Topic) <-chan struct{}
}
