package main

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/hubtest"
	"github.com/eventhub-go/eventhub/internal/testkit/pgtest"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
)

// consume runs the consumer "billing" until its handler has returned each of results.
func consume(t *testing.T, hub *eventhub.Hub, results ...error) (seen []string) {
	t.Helper()
	ctx, stop := context.WithCancel(t.Context())
	before, _ := consumer.Get(ctx, hub, "billing")
	stopped := make(chan error)
	go func() {
		stopped <- consumer.Run(ctx, hub, consumer.Config{Name: "billing", KeepAttempts: 100, Handler: func(_ context.Context, env eventhub.Envelope) error {
			seen = append(seen, env.Name())
			return results[len(seen)-1]
		}})
	}()
	require.Eventually(t, func() bool {
		status, _ := consumer.Get(t.Context(), hub, "billing")
		return len(status.Attempts) == len(before.Attempts)+len(results)
	}, time.Minute, time.Millisecond)
	stop()
	require.NoError(t, <-stopped)
	return seen
}

var errRefused = consumer.Permanent(errors.New("refused" + hostile))

func TestDeadLettersAreListedRetriedAndDiscarded(t *testing.T) {
	s := newShell(t)
	hub := s.hub()
	publish(t.Context(), t, hub, "s", sample.Named("a"), sample.Named("b"), sample.Named("c"))
	consume(t, hub, errRefused, errRefused, errRefused)
	list := func() []letter { return decode[letter](t, s.ok("dead-letters", "--json")) }
	dead := list()
	require.Len(t, dead, 3)
	id := dead[1].Envelope.ID.String()
	assert.Regexp(t, "billing +"+id+` +b +s +1 +\S+ +refused`, s.ok("dead-letters", "list", "billing"))
	assertHarmless(t, s.ok("dead-letters"))

	s.fails(exitUsage, "dead-letters", "discard", "billing")
	s.fails(exitUsage, "dead-letters", "discard", "billing", id, "7")
	s.fails(exitNotFound, "dead-letters", "discard", "billing", id, hubtest.ID(1).String())
	s.fails(exitNotFound, "dead-letters", "list", "biling")
	assert.Len(t, list(), 3)

	assert.Equal(t, "Marked 1 dead letter for another attempt.\n", s.ok("dead-letters", "retry", "billing", id))
	assert.Equal(t, []string{"b"}, consume(t, hub, nil))
	assert.JSONEq(t, `{"consumer":"billing","letters":2}`, s.ok("dead-letters", "discard", "billing", "--all", "--json"))
	assert.Empty(t, list())
}

func TestConsumersAreShownAndManaged(t *testing.T) {
	s := newShell(t)
	hub := s.hub()
	publish(t.Context(), t, hub, "s", sample.Named("a"), sample.Named("b"), sample.Named("c"))
	consume(t, hub, nil, consumer.Pause(errors.New("gone"+hostile)))
	status := func() consumer.Status { return decode[consumer.Status](t, s.ok("consumers", "--json"))[0] }
	assert.Regexp(t, `billing +2 .* paused: gone`, s.ok("consumers"))

	s.ok("consumers", "resume", "billing")
	assert.Equal(t, []string{"b"}, consume(t, hub, consumer.RetryAfter(time.Hour, errors.New("busy"))))
	shown := s.ok("consumers", "show", "billing")
	assert.Regexp(t, `(?s)retrying: busy.*RETRY DUE.*busy.*ATTEMPTED.* a +ok`, shown)
	assertHarmless(t, shown)

	for to, lag := range map[string]int64{"start": 3, "end": 0, status().Cursor.String(): 2} {
		s.ok("consumers", "rewind", "billing", "--to", to)
		assert.Equal(t, lag, status().Lag, to)
	}
	s.ok("consumers", "remove", "billing")
	s.fails(exitNotFound, "consumers", "show", "billing")
}

func TestPruneSaysWhoHoldsItBack(t *testing.T) {
	s := newShell(t)
	hub := s.hub()
	s.ok("import", s.file("old.jsonl", strings.ReplaceAll(line(1, "1")+line(2, "1")+line(3, "1"), "2026", "2020")))
	publish(t.Context(), t, hub, "s", sample.Named("a"), sample.Named("b"))
	consume(t, hub, nil, consumer.Pause(errors.New("gone")))

	_, out, log := s.run("prune", "--older-than", "30d")
	assert.Equal(t, "Removed 1 event.\n", out)
	assert.Contains(t, log, `"billing" has yet to read`)
	assert.JSONEq(t, `{"removed":2}`, s.ok("prune", "--older-than", "30d", "--unread", "--json"))
	assert.JSONEq(t, `{"removed":0}`, s.ok("prune", "--keep", "2", "--json"))
	assert.JSONEq(t, `{"removed":0,"heldBy":["billing"]}`, s.ok("prune", "--keep", "1", "--json"))
	assert.Equal(t, "a b", names(t, s.ok("export")))
}

func TestCopyKeepsCursorsAndConsumers(t *testing.T) {
	s, url := newShell(t), pgtest.URL(t)
	hub, schema := s.hub(), pgtest.Schema(t, url)
	publish(t.Context(), t, hub, "s", sample.Named("a"), sample.Named("b"))
	consume(t, hub, nil, errRefused)

	assert.Contains(t, s.ok("copy", "--to", url, "--to-schema", schema), "Copied")
	for _, command := range []string{"export", "sessions", "consumers", "dead-letters"} {
		assert.Equal(t, s.ok(command, "--json"), s.ok(command, "--json", "--db", url, "--schema", schema))
	}
	assert.Contains(t, s.fails(exitFailure, "copy", "--to", url, "--to-schema", schema), "not empty")
}
