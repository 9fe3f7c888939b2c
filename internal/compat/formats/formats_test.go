package formats

import (
	"bytes"
	"context"
	"database/sql"
	"os"
	"path/filepath"
	"strings"
	"testing"

	_ "github.com/jackc/pgx/v5/stdlib"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/conversation"
	"github.com/eventhub-go/eventhub/conversation/outbox"
	"github.com/eventhub-go/eventhub/internal/testkit/pgtest"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/store/postgres"
	"github.com/eventhub-go/eventhub/store/sqlite"
	"github.com/eventhub-go/eventhub/workflow"
)

// fixture is the folder of one format version.
type fixture string

func (f fixture) read(t *testing.T, name string) []byte {
	return must(os.ReadFile(filepath.Join(string(f), name)))(t)
}

func forEachVersion(t *testing.T, test func(*testing.T, fixture)) {
	dirs := must(filepath.Glob("testdata/[0-9]*"))(t)
	require.NotEmpty(t, dirs)
	for _, dir := range dirs {
		t.Run(filepath.Base(dir), func(t *testing.T) { test(t, fixture(dir)) })
	}
}

func requireRowsInEveryTable(t *testing.T, db *sql.DB, tables string) {
	defer db.Close()
	var names string
	require.NoError(t, db.QueryRowContext(t.Context(), tables).Scan(&names))
	for name := range strings.FieldsSeq(names) {
		var rows int
		require.NoError(t, db.QueryRowContext(t.Context(), "SELECT count(*) FROM "+name).Scan(&rows))
		require.Positive(t, rows, name)
	}
}

func TestEachSQLiteFormatOpensWhole(t *testing.T) {
	forEachVersion(t, func(t *testing.T, f fixture) {
		path := filepath.Join(t.TempDir(), "events.db")
		require.NoError(t, os.WriteFile(path, f.read(t, "events.db"), 0o600))
		requireRowsInEveryTable(t, must(sql.Open("sqlite", path))(t), `SELECT group_concat(name, ' ') FROM sqlite_schema WHERE type = 'table'`)
		store := must(sqlite.Open(t.Context(), path, sqlite.MustExist()))(t)
		t.Cleanup(func() { require.NoError(t, store.Close()) })
		f.goOn(t, newHub(t, store))
	})
}

func TestEachPostgresFormatOpensWhole(t *testing.T) {
	forEachVersion(t, func(t *testing.T, f fixture) {
		url := pgtest.URL(t)
		schema := pgtest.Schema(t, url)
		require.NoError(t, pgtest.Exec(url, strings.ReplaceAll(string(f.read(t, "postgres.sql")), fixtureSchema, schema)))
		requireRowsInEveryTable(t, must(sql.Open("pgx", url))(t), `SELECT string_agg(schemaname || '.' || tablename, ' ') FROM pg_tables WHERE schemaname = '`+schema+`'`)
		store := must(postgres.Open(t.Context(), url, postgres.WithSchema(schema), postgres.MustExist()))(t)
		t.Cleanup(func() { require.NoError(t, store.Close()) })
		hub := newHub(t, store)
		require.Len(t, all(t, hub.History(t.Context(), eventhub.Filter{Session: "staged"}, eventhub.Cursor{})), 1)
		require.Len(t, all(t, outbox.List(t.Context(), hub, outbox.Query{Session: "staged"})), 1)
		f.goOn(t, hub)
	})
}

func TestEachFormatOfFilesIsReadAndWrittenTheSame(t *testing.T) {
	forEachVersion(t, func(t *testing.T, f fixture) {
		var tape bytes.Buffer
		lines := eventhub.NewWriter(&tape)
		for _, env := range f.events(t) {
			require.NoError(t, lines.Write(env))
		}
		require.NoError(t, lines.Flush())
		require.Equal(t, string(f.read(t, "events.jsonl")), tape.String())

		w := playback(t, newHub(t, eventhub.NewMemoryStore()))
		must(w.Runtime().Recorder().Import(t.Context(), bytes.NewReader(f.read(t, "recordings.json"))))(t)
		require.Equal(t, finished, must(w.Run(t.Context(), "bees", approve))(t).State)
	})
}

func (f fixture) events(t *testing.T) []eventhub.Envelope {
	return all(t, eventhub.NewReader(bytes.NewReader(f.read(t, "events.jsonl"))).All())
}

func playback(t *testing.T, hub *eventhub.Hub) *workflow.Workflow[string, draft] {
	rt := must(workflow.NewRuntime(hub, workflow.Config{Mode: provider.Playback}))(t)
	return must(workflow.New(rt, essay(func(context.Context) error { return nil })))(t)
}

// goOn takes up each kind of work where the fixture has left it.
func (f fixture) goOn(t *testing.T, hub *eventhub.Hub) {
	ctx, want := t.Context(), f.events(t)
	require.Equal(t, want[1:], all(t, hub.History(ctx, eventhub.Filter{Exclude: []string{"order.placed"}}, want[0].Cursor)))
	require.Equal(t, want[:1], all(t, hub.History(ctx, eventhub.Filter{Names: []string{"old.*"}}, eventhub.Cursor{})))
	_, err := hub.Read(ctx, eventhub.Query{Cursor: eventhub.NewCursor(want[0].Cursor.Log(), 1)})
	require.ErrorIs(t, err, eventhub.ErrCursorPruned)
	keyed := commitKeyed(t, hub)
	require.Contains(t, want, keyed)

	require.Equal(t, "no such task", all(t, consumer.DeadLetters(ctx, hub, "audit"))[0].Error)
	require.Len(t, must(consumer.Get(ctx, hub, "audit"))(t).Attempts, 2)
	consumeUntil(t, hub, "inbound:user_message", func(env eventhub.Envelope) error {
		if env.Cursor.Seq() <= keyed.Cursor.Seq() {
			t.Errorf("the consumer got %s again", env.Name())
		}
		return nil
	})

	require.Equal(t, 1, must(conversation.StateOf[int](ctx, hub, chat))(t))
	reply := all(t, outbox.List(ctx, hub, outbox.Query{Session: chat.String(), Status: outbox.Pending}))[0]
	require.Contains(t, reply.Payload.String(), "Hello.")
	again := outbox.Draft{Session: reply.Session, CheckpointID: reply.CheckpointID, Type: reply.Type, Payload: reply.Payload}
	require.Equal(t, []string{reply.ID}, must(outbox.Add(ctx, hub, again))(t))

	w := playback(t, hub)
	for _, session := range []string{"completed", "interrupted", "fork"} {
		require.Equal(t, finished, must(w.Resume(ctx, session, approve))(t).State, session)
	}
}
