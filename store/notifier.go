package store

// Topic is a kind of change that somebody may be waiting for.
type Topic uint8

// The topics of a [Notifier].
const (
	// TopicConsumers is a dead letter marked for retry, or a broken lease.
	TopicConsumers Topic = iota
	// TopicEffects is a new effect, or one that has stopped executing.
	TopicEffects
)

// Notifier spares those who poll the wait. Its hints may come for no reason, and
// may be missing for what another process did.
type Notifier interface {
	// Changed returns a channel that is closed after the next change of that kind.
	Changed(Topic) <-chan struct{}
}
