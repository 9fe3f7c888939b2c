package postgres_test

import (
	"context"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/conversation/outbox"
)

// The table mails stands for the outside world: each row is an effect that was done.
const createMails = `CREATE TABLE mails (n bigint GENERATED ALWAYS AS IDENTITY, queue text, event text)`

// hasMail spares most events an effect, so that a small machine keeps up with the publishers.
func hasMail(id eventhub.ID) bool { return id[len(id)-1]%4 == 0 }

func mailFor(id eventhub.ID, session string) outbox.Draft {
	queue := session + "/" + strconv.Itoa(int(id[len(id)-1]%16))
	return outbox.Draft{Session: queue, CheckpointID: id.String(), Type: "mail"}
}

func durably(ctx context.Context, pool *pgxpool.Pool, work func(pgx.Tx) error) error {
	return pgx.BeginFunc(ctx, pool, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, "SET LOCAL synchronous_commit = on"); err != nil {
			return err
		}
		return work(tx)
	})
}

// work runs, until the test ends, a consumer that turns events into effects, and a runner
// that does those. The effects of the session "transactional" come with their events.
func work(t *testing.T, hub *eventhub.Hub, pool *pgxpool.Pool, mailed func()) {
	const ttl, poll = 300 * time.Millisecond, 25 * time.Millisecond
	retry := consumer.Retry{Delays: []time.Duration{poll}, Attempts: 1 << 30}
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	running.Go(func() {
		assert.NoError(t, consumer.Run(t.Context(), hub, consumer.Config{
			Name: "mailer", Concurrency: 2, Retry: retry, LeaseTTL: ttl, PollInterval: poll,
			Handler: func(ctx context.Context, env eventhub.Envelope) (err error) {
				if env.Session != "transactional" && hasMail(env.ID) {
					_, err = outbox.Add(ctx, hub, mailFor(env.ID, env.Session))
				}
				return err
			},
		}))
	})
	running.Go(func() {
		assert.NoError(t, outbox.Run(t.Context(), hub, outbox.Config{
			Concurrency: 3, Retry: retry, LeaseTTL: ttl, PollInterval: poll,
			Handlers: map[string]outbox.Handler{"mail": func(ctx context.Context, e outbox.Effect) error {
				defer mailed()
				return durably(ctx, pool, func(tx pgx.Tx) error {
					_, err := tx.Exec(ctx, `INSERT INTO mails (queue, event) VALUES ($1, $2)`, e.Session, e.CheckpointID)
					return err
				})
			}},
		}))
	})
}

// expectMails finishes what the killed nodes left. Then each event has had its effect,
// which is stored once, and each queue was done in the order of its events.
func expectMails(t *testing.T, p place, events []eventhub.Envelope) {
	want, count := map[string][]string{}, 0
	for _, env := range events {
		if hasMail(env.ID) {
			queue := mailFor(env.ID, env.Session).Session
			want[queue], count = append(want[queue], env.ID.String()), count+1
		}
	}
	hub, pool := p.hub(t), p.pool(t)
	work(t, hub, pool, func() {})
	await(t, pool, `SELECT count(*) >= $1 FROM eventhub_effects WHERE status = 'completed'`, count)
	require.Equal(t, count, scalar[int](t, pool, `SELECT count(*) FROM eventhub_effects`))
	for queue, ids := range want {
		done := scalar[[]string](t, pool, `SELECT array_agg(event ORDER BY n) FROM (SELECT event, min(n) n FROM mails WHERE queue = $1 GROUP BY event) first`, queue)
		if strings.HasPrefix(queue, "transactional") { // racing transactions have no order to keep
			require.ElementsMatch(t, ids, done, queue)
		} else {
			require.Equal(t, ids, done, queue)
		}
	}
	t.Log(len(events), "events,", count, "effects,", scalar[int](t, pool, `SELECT count(*) FROM mails`), "deliveries")
}
