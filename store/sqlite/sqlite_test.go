package sqlite_test

import (
	"context"
	"database/sql"
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/leaks"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/store/sqlite"
	"github.com/eventhub-go/eventhub/store/storetest"
)

func TestMain(m *testing.M) { leaks.Main(m) }

func newPath(t *testing.T) string {
	t.Helper()
	return filepath.Join(t.TempDir(), "events.db")
}

func open(t *testing.T, path string, options ...sqlite.Option) *sqlite.Store {
	t.Helper()
	store, err := sqlite.Open(t.Context(), path, options...)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, store.Close()) })
	return store
}

func hubOn(t *testing.T, store eventhub.Store) *eventhub.Hub {
	t.Helper()
	hub := eventhub.New(eventhub.Config{Store: store})
	t.Cleanup(func() { require.NoError(t, hub.Close(context.Background())) })
	return hub
}

func fill(t *testing.T, hub *eventhub.Hub, n int) {
	t.Helper()
	for i := range n {
		_, err := hub.Publish(t.Context(), "s", sample.Delta(strconv.Itoa(i)))
		require.NoError(t, err)
	}
	require.NoError(t, hub.Flush(t.Context()))
}

func commit(t *testing.T, hub *eventhub.Hub) eventhub.Envelope {
	t.Helper()
	env, err := hub.Commit(t.Context(), "s", sample.Delta("Hi"))
	require.NoError(t, err)
	return env
}

func scalar[T any](t *testing.T, db *sql.DB, query string) (value T) {
	t.Helper()
	require.NoError(t, db.QueryRowContext(t.Context(), query).Scan(&value))
	return value
}

func execute(t *testing.T, db *sql.DB, statement string) {
	t.Helper()
	_, err := db.ExecContext(t.Context(), statement)
	require.NoError(t, err)
}

func TestConformance(t *testing.T) {
	storetest.Run(t, func(t *testing.T) eventhub.Store { return open(t, newPath(t)) })
}

func TestEventsArePlainRowsBesideTheApplicationsTables(t *testing.T) {
	path := newPath(t)
	app, err := sql.Open("sqlite", path)
	require.NoError(t, err)
	defer app.Close()
	execute(t, app, `CREATE TABLE events (note); INSERT INTO events VALUES ('mine'); PRAGMA user_version = 7`)

	env := commit(t, hubOn(t, open(t, path)))
	require.Equal(t, env.ID.String()+" s 1 text:delta Hi", scalar[string](t, app,
		`SELECT concat_ws(' ', id, session, position, name, payload ->> 'delta') FROM eventhub_events`))
	require.Equal(t, "events", scalar[string](t, app, `SELECT group_concat(tbl_name) FROM sqlite_schema WHERE tbl_name NOT LIKE 'eventhub\_%' ESCAPE '\'`))
	require.Equal(t, 7, scalar[int](t, app, `PRAGMA user_version`))
}

func TestAPathNamesExactlyThatFile(t *testing.T) {
	for _, name := range []string{"a?mode=memory", "a#b", "100%41", "file:a", "a b&c=d", "ünï.db", "x:memory:"} {
		dir := t.TempDir()
		t.Chdir(dir)
		store := open(t, name)
		commit(t, hubOn(t, store))
		require.NoError(t, store.Close())
		files, err := os.ReadDir(dir)
		require.NoError(t, err)
		require.Len(t, files, 1)
		require.Equal(t, name, files[0].Name())
	}
}

func TestEachMemoryStoreIsOneDatabase(t *testing.T) {
	store, other := open(t, ":memory:"), open(t, ":memory:")
	hub := hubOn(t, store)
	var busy sync.WaitGroup
	for range 8 {
		busy.Go(func() {
			for range 20 {
				env, err := hub.Commit(t.Context(), "s", sample.Delta("x"))
				head, headErr := store.Head(t.Context())
				if assert.NoError(t, errors.Join(err, headErr)) {
					assert.GreaterOrEqual(t, head.Seq(), env.Cursor.Seq())
				}
			}
		})
	}
	busy.Wait()
	require.Equal(t, 160, scalar[int](t, store.DB(), `SELECT count(*) FROM eventhub_events`))
	require.Zero(t, scalar[int](t, other.DB(), `SELECT count(*) FROM eventhub_events`))
}

func TestAStalledReaderDoesNotHoldTheWAL(t *testing.T) {
	store := open(t, newPath(t))
	hub := hubOn(t, store)
	fill(t, hub, 1500)
	read := 0
	for _, err := range hub.History(t.Context(), eventhub.Filter{}, eventhub.Cursor{}) {
		require.NoError(t, err)
		if read++; read == 700 {
			fill(t, hub, 10)
			var busy, frames, copied int
			require.NoError(t, store.DB().QueryRowContext(t.Context(), `PRAGMA wal_checkpoint(TRUNCATE)`).Scan(&busy, &frames, &copied))
			require.Equal(t, []int{0, 0}, []int{busy, frames})
		}
	}
	require.Equal(t, 1500, read, "History ends where the log did when it began")
}

func TestCursorsGrowAfterPruningEverythingAndReopening(t *testing.T) {
	path := newPath(t)
	store := open(t, path)
	last := commit(t, hubOn(t, store))
	removed, err := store.Prune(t.Context(), eventhub.PruneStep{Before: time.Now().Add(time.Hour), Limit: 10})
	require.NoError(t, err)
	require.Equal(t, 1, removed)
	require.NoError(t, store.Close())
	require.Greater(t, commit(t, hubOn(t, open(t, path))).Cursor.String(), last.Cursor.String())
}

func TestACursorOfARecreatedDatabaseIsForeign(t *testing.T) {
	path := newPath(t)
	store := open(t, path)
	old := commit(t, hubOn(t, store))
	require.NoError(t, store.Close())
	require.NoError(t, os.Remove(path))
	hub := hubOn(t, open(t, path))
	commit(t, hub)
	_, err := hub.Read(t.Context(), eventhub.Query{Cursor: old.Cursor})
	require.ErrorIs(t, err, eventhub.ErrCursorForeign)
}

func TestAFileThatCannotBeUsedIsRefusedUnharmed(t *testing.T) {
	text, newer, plain := newPath(t), newPath(t), newPath(t)
	require.NoError(t, os.WriteFile(text, []byte("These are somebody's notes, and no database at all.\n"), 0o600))
	store := open(t, newer)
	execute(t, store.DB(), `UPDATE eventhub_log SET version = 99`)
	require.NoError(t, store.Close())
	require.NoError(t, os.WriteFile(plain, nil, 0o600))

	for path, cause := range map[string]string{text: "not a database", newer: "format version 99", plain: "has no event log"} {
		before, err := os.ReadFile(path)
		require.NoError(t, err)
		_, err = sqlite.Open(t.Context(), path, sqlite.MustExist())
		require.ErrorContains(t, err, cause)
		require.ErrorContains(t, err, path)
		if path != plain {
			_, err = sqlite.Open(t.Context(), path)
			require.ErrorContains(t, err, cause)
		}
		after, err := os.ReadFile(path)
		require.NoError(t, err)
		require.Equal(t, before, after)
	}
}

func TestAWrongPathSaysWhatIsWrong(t *testing.T) {
	dir := t.TempDir()
	for path, cause := range map[string]string{"": "no file name", dir: "is a directory", filepath.Join(dir, "no", "x.db"): "its directory"} {
		_, err := sqlite.Open(t.Context(), path)
		require.ErrorContains(t, err, cause)
	}
	_, err := sqlite.Open(t.Context(), filepath.Join(dir, "typo.db"), sqlite.MustExist())
	require.ErrorIs(t, err, eventhub.ErrNotFound)
	require.NoFileExists(t, filepath.Join(dir, "typo.db"))
}

func TestADamagedRowIsNamed(t *testing.T) {
	store := open(t, newPath(t))
	fill(t, hubOn(t, store), 3)
	execute(t, store.DB(), `UPDATE eventhub_events SET payload = '{' WHERE seq = 2`)
	_, err := store.Read(t.Context(), eventhub.Query{})
	require.ErrorContains(t, err, "seq 2 is damaged")
}

func TestAWaitForTheWriteLockEndsWithItsContext(t *testing.T) {
	store := open(t, newPath(t))
	tx, err := store.DB().BeginTx(t.Context(), nil)
	require.NoError(t, err)
	defer tx.Rollback()
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	_, err = store.Append(ctx, nil)
	require.ErrorIs(t, err, context.DeadlineExceeded)
}
