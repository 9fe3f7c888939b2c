package sqlite_test

import (
	"context"
	"fmt"
	"strconv"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/internal/testkit/testenv"
	"github.com/eventhub-go/eventhub/store/sqlite"
)

// increment reads and then writes, which fails at once with SQLITE_BUSY in a
// transaction that did not begin with the write lock.
func increment(ctx context.Context, store *sqlite.Store) error {
	tx, err := store.DB().BeginTx(ctx, nil)
	if err != nil {
		return err
	}
	defer tx.Rollback()
	var n int
	if _, err = tx.ExecContext(ctx, `CREATE TABLE IF NOT EXISTS counter (n)`); err == nil {
		err = tx.QueryRowContext(ctx, `SELECT count(*) FROM counter`).Scan(&n)
	}
	if err == nil {
		_, err = tx.ExecContext(ctx, `INSERT INTO counter VALUES (?)`, n)
	}
	if err != nil {
		return err
	}
	return tx.Commit()
}

func TestProcessesCreateWriteAndFollowOneFile(t *testing.T) {
	const processes, writers, rounds = 4, 4, 10
	if args := testenv.ChildArgs(); args != nil {
		store := open(t, args[0])
		hub := eventhub.New(eventhub.Config{Store: store, OnError: func(err *eventhub.SubscriberError) { t.Error(err) }})
		var writing sync.WaitGroup
		for range writers {
			writing.Go(func() {
				for range rounds {
					_, err := hub.Commit(t.Context(), "shared", sample.Delta(args[1]))
					assert.NoError(t, err)
					assert.NoError(t, increment(t.Context(), store))
				}
			})
		}
		writing.Wait()
		require.NoError(t, hub.Close(t.Context()))
		return
	}
	path := newPath(t)
	ctx, cancel := context.WithCancelCause(t.Context())
	var children sync.WaitGroup
	defer children.Wait()
	defer cancel(nil)
	for i := range processes {
		child := testenv.StartChild(t, path, strconv.Itoa(i))
		children.Go(func() {
			if output, err := child.Rest(); !assert.NoError(t, err, output) {
				cancel(err)
			}
		})
	}
	store, position := open(t, path), int64(0)
	for env, err := range hubOn(t, store).Follow(ctx, eventhub.Filter{}, eventhub.Cursor{}) {
		require.NoError(t, err)
		position++
		if require.Equal(t, position, env.Position); position == processes*writers*rounds {
			break
		}
	}
	children.Wait()
	require.Equal(t, processes*writers*rounds, scalar[int](t, store.DB(), `SELECT count(DISTINCT n) FROM counter`))
}

func TestWhatWasAcknowledgedSurvivesAKill(t *testing.T) {
	if args := testenv.ChildArgs(); args != nil {
		for hub := hubOn(t, open(t, args[0])); ; {
			fmt.Println(commit(t, hub).ID)
			id, err := hub.Publish(t.Context(), "s", sample.Delta("flushed"))
			require.NoError(t, err)
			require.NoError(t, hub.Flush(t.Context()))
			fmt.Println(id)
		}
	}
	path := newPath(t)
	var acknowledged []string
	for round := range 3 {
		child := testenv.StartChild(t, path)
		for range 20 + 7*round {
			require.True(t, child.Out.Scan())
			acknowledged = append(acknowledged, child.Out.Text())
		}
		child.Kill()
		rest, _ := child.Rest()
		acknowledged = append(acknowledged, rest...)
	}
	store := open(t, path)
	var stored []string
	for env, err := range hubOn(t, store).History(t.Context(), eventhub.Filter{}, eventhub.Cursor{}) {
		require.NoError(t, err)
		stored = append(stored, env.ID.String())
		require.EqualValues(t, len(stored), env.Position)
	}
	require.Subset(t, stored, acknowledged)
	require.Equal(t, "ok", scalar[string](t, store.DB(), `PRAGMA integrity_check`))
}
