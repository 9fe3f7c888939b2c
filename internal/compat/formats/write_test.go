package formats

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/conversation"
	"github.com/eventhub-go/eventhub/conversation/outbox"
	"github.com/eventhub-go/eventhub/internal/testkit/pgtest"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/store/postgres"
	"github.com/eventhub-go/eventhub/store/sqlite"
	"github.com/eventhub-go/eventhub/workflow"
)

func TestWriteFixtures(t *testing.T) {
	version := os.Getenv("EVENTHUB_WRITE_FORMAT")
	if version == "" {
		t.Skip("runs only for a new format version; see the package's comment")
	}
	ctx, dir := t.Context(), filepath.Join("testdata", version)
	require.NoError(t, os.Mkdir(dir, 0o750))
	store := must(sqlite.Open(ctx, filepath.Join(dir, "events.db")))(t)
	defer store.Close()
	hub := newHub(t, store)
	writeEvents(t, hub)
	writeConversation(t, hub)
	recordings := writeRuns(t, hub)
	must(store.AcquireLease(ctx, "left behind", 0, false))(t)

	var tape bytes.Buffer
	lines := eventhub.NewWriter(&tape)
	for _, env := range all(t, hub.History(ctx, eventhub.Filter{}, eventhub.Cursor{})) {
		require.NoError(t, lines.Write(env))
	}
	require.NoError(t, lines.Flush())
	for name, text := range map[string][]byte{"events.jsonl": tape.Bytes(), "recordings.json": recordings, "postgres.sql": dumpCopy(t, store)} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), text, 0o600))
	}
	must(store.DB().ExecContext(ctx, "VACUUM"))(t)
}

// writeEvents leaves a pruned log, and a consumer that has a dead letter.
func writeEvents(t *testing.T, hub *eventhub.Hub) {
	ctx := t.Context()
	for range 1000 {
		must(hub.Publish(ctx, "", sample.Named("old.news")))(t)
	}
	require.NoError(t, hub.Flush(ctx))
	must(hub.Prune(ctx, eventhub.Retention{MaxEvents: 1}))(t)
	for _, event := range slices.Concat(sample.EachType(), sample.Awkward()) {
		must(hub.Publish(ctx, "samples", event))(t)
	}
	commitKeyed(t, hub)
	consumeUntil(t, hub, "invoice.sent", func(env eventhub.Envelope) error {
		if env.Name() == "task.created" {
			return consumer.Permanent(errors.New("no such task"))
		}
		return nil
	})
}

// writeConversation leaves a checkpoint, and a reply that no client has had.
func writeConversation(t *testing.T, hub *eventhub.Hub) {
	service := must(conversation.New(hub, func(_ context.Context, turn *conversation.Turn[int]) error {
		turn.State++
		return turn.Token("Hello.")
	}, conversation.Config{Authorize: conversation.AllowAll}))(t)
	ctx, cancel := context.WithCancel(t.Context())
	done := make(chan error)
	go func() { done <- service.Run(ctx) }()
	must(service.Submit(ctx, chat, conversation.Event{Kind: conversation.UserMessage, RequestID: "r1", Text: "Hi"}))(t)
	for len(all(t, outbox.List(ctx, hub, outbox.Query{}))) == 0 {
		require.NoError(t, ctx.Err())
	}
	cancel()
	require.NoError(t, <-done)
}

// writeRuns leaves a run that has completed, one in the middle of a tool, and a fork.
func writeRuns(t *testing.T, hub *eventhub.Hub) (recordings []byte) {
	ctx, inTool := t.Context(), make(chan struct{})
	rt := must(workflow.NewRuntime(hub, workflow.Config{Mode: provider.Live}))(t)
	w := must(workflow.New(rt, essay(func(ctx context.Context) error {
		if workflow.SessionOf(ctx) != "interrupted" {
			return nil
		}
		close(inTool)
		<-ctx.Done()
		return ctx.Err()
	})))(t)
	must(w.Run(ctx, "bees", workflow.WithSession("completed"), approve))(t)
	emitted := all(t, hub.History(ctx, eventhub.Filter{Names: []string{counted.Name()}}, eventhub.Cursor{}))[0]
	must(rt.Fork(ctx, workflow.Origin{Session: "completed", Position: emitted.Position}, workflow.WithSession("fork")))(t)
	must(w.Start(ctx, "bees", workflow.WithSession("interrupted")))(t)
	<-inTool
	require.NoError(t, rt.Close(ctx))
	var file bytes.Buffer
	require.NoError(t, rt.Recorder().Export(ctx, &file))
	return file.Bytes()
}

// dumpCopy returns a dump of the store in Postgres, with rows of an application's
// transaction that no node has numbered yet.
func dumpCopy(t *testing.T, from eventhub.Store) []byte {
	ctx, cluster := t.Context(), pgtest.New(t)
	store := must(postgres.Open(ctx, cluster.URL, postgres.WithSchema(fixtureSchema)))(t)
	require.NoError(t, postgres.Copy(ctx, store, from, nil))
	must(store.AcquireLease(ctx, "also left behind", 0, false))(t)
	conn := must(pgx.Connect(ctx, cluster.URL))(t)
	defer conn.Close(ctx)
	tx := must(conn.Begin(ctx))(t)
	must(newHub(t, store).PublishTx(ctx, store.PgxTx(tx), "staged", sample.Named("order.placed")))(t)
	must(outbox.AddTx(ctx, store.PgxTx(tx), outbox.Draft{Session: "staged", CheckpointID: "order", Type: "mail"}))(t)
	require.NoError(t, errors.Join(store.Close(), tx.Commit(ctx)))

	dump := must(cluster.Run("pg_dump", "--dbname="+cluster.URL, "--schema="+fixtureSchema, "--rows-per-insert=1000", "--no-owner", "--no-privileges"))(t)
	// Without comments, psql's own commands, and settings that older servers lack.
	return []byte(strings.TrimSpace(regexp.MustCompile(`(?m)^(--.*|\\(un)?restrict .*|SET \w+_timeout = 0;)\n+`).ReplaceAllString(dump, "")) + "\n")
}
