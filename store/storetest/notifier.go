package storetest

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub/store"
)

// expectHint fails unless change leads to a hint on that topic.
func (s subject) expectHint(topic store.Topic, change func()) {
	s.t.Helper()
	hint := as[store.Notifier](s).Changed(topic)
	require.NotNil(s.t, hint, "a nil channel is never closed")
	change()
	select {
	case <-hint:
	case <-time.After(time.Minute):
		s.t.Fatal("the store gave no hint")
	}
}

var notifierChecks = []check{
	{"HintsAtANewEffect", func(_ *testing.T, s subject) {
		s.expectHint(store.TopicEffects, func() { s.addEffects(store.Checkpoint{}, effect("a", "s", "mail")) })
	}},
	{"HintsAtAFinishedEffect", func(_ *testing.T, s subject) {
		s.addEffects(store.Checkpoint{}, effect("a", "s", "mail"))
		s.expectHint(store.TopicEffects, func() { s.advance("a", store.EffectProgress{Status: store.EffectFailed}) })
	}},
	{"HintsAtADeadLetterToRetry", func(t *testing.T, s subject) {
		dead := letter(1, "s")
		s.save(progress("mail", 1, dead))
		s.expectHint(store.TopicConsumers, func() {
			require.NoError(t, as[store.Consumers](s).RetryDeadLetter(t.Context(), "mail", dead.ID))
		})
	}},
	{"HintsAtALeaseTakenByForce", func(t *testing.T, s subject) {
		s.lease("job", time.Hour)
		s.expectHint(store.TopicConsumers, func() {
			must(as[store.Leases](s).AcquireLease(t.Context(), "job", time.Hour, true))(t)
		})
	}},
}
