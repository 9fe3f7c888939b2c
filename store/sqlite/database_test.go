package sqlite

import (
	"context"
	"database/sql/driver"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/store/internal/sqlstore"
)

func openEmpty(t *testing.T) *Store {
	t.Helper()
	store, err := Open(t.Context(), filepath.Join(t.TempDir(), "events.db"))
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	return store
}

func batchOf(n int, text string) []eventhub.Entry {
	batch := make([]eventhub.Entry, n)
	for i := range batch {
		batch[i].Envelope = eventhub.Envelope{ID: uuid.New(), Session: "s", Time: time.Now(), Event: sample.Delta(text)}
	}
	return batch
}

func valueOf(t *testing.T, tx sqlstore.Tx, query string) (value driver.Value) {
	t.Helper()
	require.NoError(t, tx.Query(func(row sqlstore.Row) error {
		value = row[0]
		return nil
	}, query))
	return value
}

func TestEveryConnectionIsDurable(t *testing.T) {
	store := openEmpty(t)
	const full = int64(2)
	var holdAll func(p *pool, left int) error
	holdAll = func(p *pool, left int) error {
		if left == 0 {
			return nil
		}
		return store.db.withConn(t.Context(), p, func(c *conn) error {
			valueOf(t, c, "SELECT 1 FROM eventhub_log") // a connection learns the mode by reading
			require.Equal(t, "wal", valueOf(t, c, "PRAGMA journal_mode"))
			require.Equal(t, full, valueOf(t, c, "PRAGMA synchronous"))
			return holdAll(p, left-1)
		})
	}
	require.NoError(t, holdAll(store.db.writers, cap(store.db.writers.idle)))
	require.NoError(t, holdAll(store.db.readers, cap(store.db.readers.idle)))
	for range 3 {
		c, err := store.DB().Conn(t.Context())
		require.NoError(t, err)
		defer c.Close()
		var synchronous int64
		require.NoError(t, c.QueryRowContext(t.Context(), "PRAGMA synchronous").Scan(&synchronous))
		require.Equal(t, full, synchronous)
	}
}

func TestAWriteRunsToItsEndWhenItsContextEnds(t *testing.T) {
	store := openEmpty(t)
	ctx, cancel := context.WithCancel(t.Context())
	require.NoError(t, store.db.UpdateLog(ctx, func(tx sqlstore.Tx) error {
		cancel()
		_, err := sqlstore.AppendIn(store.shared, tx, batchOf(100, "x"), sqlstore.CheckIDs)
		return err
	}))
	head, err := store.Head(t.Context())
	require.NoError(t, err)
	require.EqualValues(t, 100, head.Seq())
}

// SQLite gives the same error at max_page_count as on a full disk.
func TestAFullDiskIsAnOutageThatHarmsNothing(t *testing.T) {
	store := openEmpty(t)
	onWriter := func(query string) (value driver.Value) {
		require.NoError(t, store.db.withConn(t.Context(), store.db.writers, func(c *conn) error {
			value = valueOf(t, c, query)
			return nil
		}))
		return value
	}
	onWriter("PRAGMA max_page_count = 100")
	batch := batchOf(200, strings.Repeat("x", 10_000))
	_, err := store.Append(t.Context(), batch)
	require.ErrorContains(t, err, "disk is full")
	require.NotErrorIs(t, err, eventhub.ErrNotStored, "the hub must keep the events and retry")
	require.Equal(t, "ok", onWriter("PRAGMA integrity_check"))

	onWriter("PRAGMA max_page_count = 100000")
	receipts, err := store.Append(t.Context(), batch)
	require.NoError(t, err)
	require.EqualValues(t, 200, receipts[199].Position)
}

func TestMigrationsRunOnceAndAllOrNothing(t *testing.T) {
	store := openEmpty(t)
	_, err := store.Append(t.Context(), batchOf(3, "x"))
	require.NoError(t, err)
	next := append(slices.Clone(migrations), "CREATE TABLE eventhub_next (x)")
	require.ErrorContains(t, prepareSchema(t.Context(), store.db, append(next, "NONSENSE"), false), "migrate to format version")
	require.NoError(t, prepareSchema(t.Context(), store.db, migrations, false), "the failed migration left the old version")
	for range 2 {
		require.NoError(t, prepareSchema(t.Context(), store.db, next, false))
	}
	require.ErrorContains(t, prepareSchema(t.Context(), store.db, migrations, false), "upgrade eventhub")
	page, err := store.Read(t.Context(), eventhub.Query{})
	require.NoError(t, err)
	require.Len(t, page.Events, 3)
}
