package outbox_test

import (
	"context"
	"fmt"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/conversation/outbox"
	"github.com/eventhub-go/eventhub/internal/testkit/faulty"
	"github.com/eventhub-go/eventhub/internal/testkit/testenv"
	"github.com/eventhub-go/eventhub/store"
	"github.com/eventhub-go/eventhub/store/sqlite"
)

// link is one node's way to a store.
type link struct {
	*eventhub.MemoryStore
	cut     atomic.Bool // renewals do not get through
	flaky   bool        // every other write succeeds and reports failure
	updates atomic.Int64
}

func (l *link) RenewLease(ctx context.Context, lease store.Lease, ttl time.Duration) error {
	if l.cut.Load() {
		return faulty.ErrDown
	}
	return l.MemoryStore.RenewLease(ctx, lease, ttl)
}

func (l *link) UpdateEffect(ctx context.Context, fence store.Lease, id string, from, to store.EffectProgress) error {
	err := l.MemoryStore.UpdateEffect(ctx, fence, id, from, to)
	if l.flaky && l.updates.Add(1)%2 == 1 {
		return faulty.ErrDown
	}
	return err
}

func TestAWorkerThatStallsPastItsLeaseCannotWrite(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		shared := eventhub.NewMemoryStore()
		slow, hub := &link{MemoryStore: shared}, newHub(t, shared)
		slowHub, wake := newHub(t, slow), make(chan struct{})
		id := add(t, hub, mail("s", 1))[0]
		run(t, slowHub, outbox.Config{Timeout: time.Hour}, func(ctx context.Context, _ outbox.Effect) error {
			<-wake
			_, err := outbox.Add(ctx, slowHub, mail("s", 2))
			assert.ErrorIs(t, err, store.ErrLeaseLost)
			return nil
		})
		synctest.Wait()
		var taken atomic.Int64
		run(t, hub, outbox.Config{Timeout: time.Hour}, func(ctx context.Context, e outbox.Effect) error {
			assert.Equal(t, id, e.ID)
			taken.Add(1)
			<-ctx.Done()
			return nil
		})
		pass(50 * time.Second)
		require.Zero(t, taken.Load(), "a lease that is renewed keeps the effect")

		slow.cut.Store(true)
		pass(16 * time.Second)
		require.EqualValues(t, 1, taken.Load())
		slow.cut.Store(false)
		close(wake)
		pass(time.Minute)
		all := list(t, hub, outbox.Query{})
		require.Len(t, all, 1)
		require.Equal(t, []any{outbox.Executing, 1}, []any{all[0].Status, all[0].Attempts})
	})
}

// stalling is a link on which the answer to a query for effects takes a minute.
type stalling struct{ *link }

func (s stalling) Effects(ctx context.Context, query store.EffectQuery) ([]store.Effect, error) {
	defer time.Sleep(time.Minute)
	return s.MemoryStore.Effects(ctx, query)
}

func TestAWorkerThatStallsBeforeAnEffectDoesNotBeginIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var j journal
		shared := eventhub.NewMemoryStore()
		slow, hub := &link{MemoryStore: shared}, newHub(t, shared)
		slow.cut.Store(true)
		add(t, hub, mail("s", 1))
		run(t, newHub(t, stalling{slow}), outbox.Config{}, j.note)
		synctest.Wait()
		run(t, hub, outbox.Config{}, j.note)
		pass(5 * time.Minute)
		require.Equal(t, []string{"s/1"}, j.all())
	})
}

func TestAWriteWhoseAnswerIsLostNeitherStrandsNorRepeatsAnEffect(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var j journal
		hub := newHub(t, &link{MemoryStore: eventhub.NewMemoryStore(), flaky: true})
		add(t, hub, mail("s", 1), mail("s", 2))
		run(t, hub, outbox.Config{}, j.note)
		pass(time.Minute)
		require.Equal(t, []string{"s/1", "s/2"}, j.all())
		require.Len(t, list(t, hub, outbox.Query{Status: outbox.Completed}), 2)
	})
}

func openSQLite(t *testing.T, path string) (*eventhub.Hub, *sqlite.Store) {
	file, err := sqlite.Open(t.Context(), path)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, file.Close()) })
	return newHub(t, file), file
}

func TestAnEffectMovesOnWhenItsProcessIsKilled(t *testing.T) {
	config := outbox.Config{LeaseTTL: 100 * time.Millisecond, PollInterval: 10 * time.Millisecond}
	if args := testenv.ChildArgs(); args != nil {
		hub, _ := openSQLite(t, args[0])
		run(t, hub, config, func(_ context.Context, e outbox.Effect) error {
			fmt.Println(e.ID)
			select {}
		})
		select {}
	}
	path := filepath.Join(t.TempDir(), "outbox.db")
	hub, _ := openSQLite(t, path)
	ids := add(t, hub, mail("s", 1), mail("s", 2))
	for range 3 {
		child := testenv.StartChild(t, path)
		require.True(t, child.Out.Scan())
		require.Equal(t, ids[0], child.Out.Text())
		child.Kill()
		_, _ = child.Rest()
	}
	got := make(chan outbox.Effect, 2)
	run(t, hub, config, func(_ context.Context, e outbox.Effect) error {
		got <- e
		return nil
	})
	for _, id := range ids {
		e := <-got
		require.Equal(t, []any{id, 1}, []any{e.ID, e.Attempts})
	}
}

func TestRunnersShareTheWorkAndDoEachEffectOnceInOrder(t *testing.T) {
	const sessions, each = 10, 20
	path := filepath.Join(t.TempDir(), "outbox.db")
	var next [sessions]atomic.Int64
	var left sync.WaitGroup
	left.Add(sessions * each)
	var hub *eventhub.Hub
	for range 3 {
		hub, _ = openSQLite(t, path)
		run(t, hub, outbox.Config{Concurrency: 3, PollInterval: 5 * time.Millisecond}, func(_ context.Context, e outbox.Effect) error {
			defer left.Done()
			session, _ := strconv.Atoi(e.Session)
			assert.Equal(t, strconv.FormatInt(next[session].Add(1)-1, 10), e.Payload.String())
			return nil
		})
	}
	for i := range sessions * each {
		add(t, hub, mail(strconv.Itoa(i%sessions), i/sessions))
	}
	left.Wait()
}

func TestAnEffectCommitsAndRollsBackWithItsTransaction(t *testing.T) {
	hub, file := openSQLite(t, filepath.Join(t.TempDir(), "outbox.db"))
	for n, commit := range []bool{false, true} {
		tx, err := file.DB().BeginTx(t.Context(), nil)
		require.NoError(t, err)
		_, err = outbox.AddTx(t.Context(), file.Tx(tx), mail("s", n))
		require.NoError(t, err)
		if commit {
			require.NoError(t, tx.Commit())
		} else {
			require.NoError(t, tx.Rollback())
		}
	}
	stored := list(t, hub, outbox.Query{})
	require.Len(t, stored, 1)
	require.Equal(t, "s/1", stored[0].CheckpointID)
}
