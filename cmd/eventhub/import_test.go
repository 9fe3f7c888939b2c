package main

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"
	"time"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/hubtest"
	"github.com/eventhub-go/eventhub/internal/testkit/faulty"
	"github.com/eventhub-go/eventhub/internal/testkit/pgtest"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/internal/testkit/testenv"
)

var (
	place     = regexp.MustCompile(`(?m)(,"position":\d+)?,"cursor":"[^"]*"}$`)
	timestamp = regexp.MustCompile(`(?m)"[^"]*Z"}$`)
)

// unplaced removes from an export what only a stored event has.
func unplaced(lines string) string { return place.ReplaceAllString(lines, "}") }

func line(n uint64, payload string) string {
	return fmt.Sprintf(`{"id":"%s","sessionId":"s","name":"note","payload":%s,"timestamp":"2026-01-29T12:00:00.000Z"}`+"\n", hubtest.ID(n), payload)
}

func TestTheTapeComesBackHoweverItWasSaved(t *testing.T) {
	content, err := os.ReadFile(testenv.Shared(t, "tapes/agent-runs.jsonl"))
	require.NoError(t, err)
	tape := string(content)
	asUTF16 := func(order binary.ByteOrder, text string) string {
		encoded, err := binary.Append(nil, order, utf16.Encode([]rune(text)))
		require.NoError(t, err)
		return string(encoded)
	}
	dates := func(spell func(time.Time) string) string {
		return timestamp.ReplaceAllStringFunc(tape, func(found string) string {
			at, err := time.Parse(`"`+time.RFC3339+`"}`, found)
			require.NoError(t, err)
			return spell(at) + "}"
		})
	}
	india := time.FixedZone("IST", 5*3600+1800)
	for name, saved := range map[string]string{
		"as it is":       tape,
		"Notepad":        "\uFEFF" + strings.ReplaceAll(tape, "\n", "\r\n"),
		"PowerShell":     asUTF16(binary.LittleEndian, "\uFEFF"+strings.ReplaceAll(tape, "\n", "\r\n")),
		"UTF-16BE":       asUTF16(binary.BigEndian, tape),
		"old Mac":        strings.TrimSpace(strings.ReplaceAll(tape, "\n", "\r")),
		"twice":          tape + "\n" + tape,
		"milliseconds":   dates(func(at time.Time) string { return strconv.FormatInt(at.UnixMilli(), 10) }),
		"another offset": dates(func(at time.Time) string { return at.In(india).Format(`"2006-01-02 15:04:05.000000-0700"`) }),
	} {
		t.Run(name, func(t *testing.T) {
			s := newShell(t)
			assert.Contains(t, s.ok("import", s.file("tape.jsonl", saved)), "Imported 658 events")
			assert.Equal(t, tape, unplaced(s.ok("export")))
		})
	}
}

func TestADateIsReadRightOrRefusedWithItsCause(t *testing.T) {
	s, want := newShell(t), ""
	spelled := func(n int, date string) string {
		return strings.Replace(line(uint64(n), "1"), `"2026-01-29T12:00:00.000Z"`, date, 1)
	}
	var text strings.Builder
	for i, date := range []string{
		`"2026-01-29t12:00:00z"`, `"2026-01-29 13:00:00+01"`, `"2026-01-29 12:00:00 UTC"`, `"2026/01/29 12:00Z"`, `"20260129T120000Z"`,
		`"2026-01-29T12:00:00,0004Z"`, `"2026-01-29T13:00:00+01:00[Europe/Paris]"`, `"2026-01-29 07:00:00 -0500 EST"`, `"1769688000000"`,
		`"Thu, 29 Jan 2026 12:00:00 GMT"`, `"Thu, 29 Jan 2026 13:00:00 +0100"`, `"Thu Jan 29 2026 13:00:00 GMT+0100 (Central European Time)"`,
	} {
		text.WriteString(spelled(i+1, date))
		want += line(uint64(i+1), "1")
	}
	s.ok("import", s.file("good.jsonl", text.String()))
	assert.Equal(t, want, unplaced(s.ok("export")))

	for date, cause := range map[string]string{
		`"2026-01-29T12:00:00"`: "has no time zone", `"2026-01-29 12:00"`: "has no time zone", `"01/02/2026 12:00:00Z"`: "is not a time like",
		`"2026-01-29 12:00:00 CST"`: "is not a time like", `"Thu, 29 Jan 2026 12:00:00 EST"`: "is not a time like",
		"1769688000": "Unix seconds", "1769688000000000": "microseconds", "46051.5": "spreadsheet", "20260129120000": "without separators",
	} {
		message := s.fails(exitBadFile, "import", s.file("bad.jsonl", line(50, "1")+spelled(51, date)))
		assert.Regexp(t, `line 2: field "timestamp": .*`+cause, message)
	}
}

func TestABadFileChangesNothing(t *testing.T) {
	var good strings.Builder
	for n := range uint64(9000) { // more than a batch
		good.WriteString(line(n+1, "1"))
	}
	s, ten := newShell(t), good.String()[:10*len(line(1, "1"))]
	for bad, cause := range map[string]string{
		line(11, "1")[:60]:          "line 11: JSON ends early",
		line(11, "\"caf\xe9\""):     "line 11: byte 90 (0xE9) is not UTF-8",
		line(7, "2"):                "line 11: the ID " + hubtest.ID(7).String() + " belongs to another event on line 7",
		line(11, bigText(1<<20)):    "line 11: the payload is 1048578 bytes, over the limit of 1 MiB (--max-event-size)",
		line(11, bigText(5<<20)):    "line 11: the line is longer than 4194304 bytes",
		strings.Repeat("\x1b\n", 3): "also line 13",
	} {
		s.stdin = strings.NewReader(ten + bad)
		message := s.fails(exitBadFile, "import", "-", "--max-event-size", "1")
		assert.Contains(t, message, cause)
		assert.NotContains(t, message, "\x1b")
		assert.NoFileExists(t, s.env[dbVariable])
	}

	s.ok("import", s.file("first.jsonl", line(1, "1")))
	before := s.ok("export")
	s.fails(exitBadFile, "import", s.file("bad.jsonl", good.String()+"}"))
	s.fails(exitNotFound, "import", filepath.Join(s.dir, "none.jsonl"))
	s.fails(exitFailure, "import", s.dir)
	s.stdin = io.MultiReader(strings.NewReader(line(2, "1")), iotest.ErrReader(errors.New("the pipe broke")))
	assert.Contains(t, s.fails(exitFailure, "import", "-"), "the pipe broke")
	assert.Contains(t, s.ok("import", "--check", s.file("good.jsonl", ten)), "10 events")
	assert.Equal(t, before, s.ok("export"))
}

func bigText(size int) string { return `"` + strings.Repeat("x", size) + `"` }

func TestAnExportGoesIntoAnyStoreOnce(t *testing.T) {
	s := newShell(t)
	ctx := eventhub.WithActor(eventhub.WithTenant(t.Context(), "acme"), eventhub.Actor{Type: eventhub.ActorStaff, ID: "7"})
	ctx = eventhub.WithTrace(ctx, eventhub.Trace{Parent: "00-trace", State: "a=b"})
	events := append(sample.EachType(), sample.Awkward()...)
	publish(ctx, t, s.hub(), "run-1", events...)
	path, n := filepath.Join(s.dir, "all.jsonl"), int64(len(events))
	assert.Equal(t, n, decode[exported](t, s.ok("export", path, "--json"))[0].Events)
	original := s.ok("export")
	assert.Equal(t, []imported{{Events: n, Present: n}}, decode[imported](t, s.ok("import", path, "--json")))
	assert.Equal(t, original, s.ok("export"))

	for name, choose := range map[string]func(*shell){
		"SQLite": func(*shell) {},
		"Postgres": func(s *shell) {
			s.env[dbVariable] = pgtest.URL(s.t)
			s.env[schemaVariable] = pgtest.Schema(s.t, s.env[dbVariable])
		},
	} {
		t.Run(name, func(t *testing.T) {
			other := newShell(t)
			choose(other)
			other.fails(exitNotFound, "sessions")
			other.stdin = strings.NewReader(original)
			assert.Equal(t, []imported{{Events: n, Added: n}}, decode[imported](t, other.ok("import", "-", "--json")))
			assert.Equal(t, []imported{{Events: n, Present: n}}, decode[imported](t, other.ok("import", path, "--json")))
			assert.Equal(t, unplaced(original), unplaced(other.ok("export")))
		})
	}
}

func TestAnIDThatTheLogHasForAnotherEventIsPointedOut(t *testing.T) {
	s := newShell(t)
	first := line(1, `{"a":1,"b":"é"}`) + line(2, "1")
	s.ok("import", s.file("a.jsonl", first))
	code, out, log := s.run("import", s.file("b.jsonl", line(1, `{"b":"\u00e9", "a":1}`)+line(2, "2")+line(3, "3")))
	assert.Zero(t, code)
	assert.Equal(t, "Imported 1 event; the log had 2 events already, 1 with other content.\n", out)
	assert.Equal(t, "warning: line 2: the log has another event with the ID "+hubtest.ID(2).String()+", and keeps that\n", log)
	assert.Equal(t, first+line(3, "3"), unplaced(s.ok("export")))
}

func TestClashesAreFoundAmongMoreIDsThanMemoryHolds(t *testing.T) {
	const lines = 140_000
	ids := newIDCheck()
	defer ids.close()
	env := eventhub.Envelope{Event: sample.Named("a")}
	for n := 1; n <= lines; n++ {
		env.ID = hubtest.ID(uint64(n))
		require.NoError(t, ids.add(&env, []byte("1"), n))
	}
	for n, payload := range []string{"1", "2", "2", "2"} {
		env.ID = hubtest.ID(uint64(n + 1))
		require.NoError(t, ids.add(&env, []byte(payload), lines+n+1))
	}
	require.Positive(t, ids.scratchSize)
	found, err := ids.clashes(2)
	require.NoError(t, err)
	require.Len(t, found, 2)
	assert.Regexp(t, "^line 140002: .* on line 2;", found[0].Error())
	assert.Regexp(t, "^line 140003: .* on line 3;", found[1].Error())
}

// forgetful is a store that keeps nothing, and notes the most memory in use.
type forgetful struct {
	eventhub.Store
	peak uint64
}

func (f *forgetful) Append(_ context.Context, batch []eventhub.Entry) ([]eventhub.Receipt, error) {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	f.peak = max(f.peak, stats.HeapAlloc)
	return make([]eventhub.Receipt, len(batch)), nil
}

func TestABigInputIsNeverHeldInMemory(t *testing.T) {
	const events, size = 128, 256 << 10
	s, store := newShell(t), new(forgetful)
	_, _ = store.Append(t.Context(), nil)
	before := store.peak
	r, w := io.Pipe()
	go func() {
		defer w.Close()
		for n := range uint64(events) {
			_, _ = io.WriteString(w, line(n+1, bigText(size)))
		}
	}()
	s.stdin = r
	im := &importer{app: s.app(io.Discard, io.Discard), maxMiB: 4}
	require.NoError(t, im.withCheckedInput(t.Context(), "-", func(text *input) error { return im.add(t.Context(), store, text.reread()) }))
	assert.EqualValues(t, events, im.Added)
	assert.Less(t, store.peak-before, uint64(events*size/2))
}

func TestAnImportThatTheStoreCutShortCanBeFinished(t *testing.T) {
	s, store := newShell(t), faulty.New()
	path := s.file("tape.jsonl", line(1, bigText(3<<20))+line(2, bigText(2<<20))+line(3, "1"))
	store.BeforeAppend = func(context.Context, []eventhub.Entry) error {
		store.Down.Store(store.Appends.Load() == 1)
		return nil
	}
	attempt := func() (imported, error) {
		im := &importer{app: s.app(io.Discard, io.Discard), maxMiB: 4}
		err := im.withCheckedInput(t.Context(), path, func(text *input) error { return im.add(t.Context(), store, text.reread()) })
		return im.imported, err
	}
	_, err := attempt()
	require.ErrorIs(t, err, faulty.ErrDown)
	store.Down.Store(false)
	result, err := attempt()
	require.NoError(t, err)
	assert.Positive(t, result.Present)
	head, err := store.Head(t.Context())
	require.NoError(t, err)
	assert.EqualValues(t, 3, head.Seq())
}

func TestAnInterruptEndsAnImportThatWaitsForInput(t *testing.T) {
	s := newShell(t)
	r, w := io.Pipe()
	defer w.Close()
	s.stdin = r
	ctx, interrupt := context.WithCancel(t.Context())
	go func() {
		_, _ = io.WriteString(w, line(1, "1"))
		interrupt()
	}()
	assert.Equal(t, exitInterrupted, s.app(io.Discard, io.Discard).run(ctx, []string{"import", "-"}))
	assert.NoFileExists(t, s.env[dbVariable])
}

func TestAnExportDestroysNothing(t *testing.T) {
	s := newShell(t)
	publish(t.Context(), t, s.hub(), "s", sample.Named("a"), sample.Named("b"))
	other := filepath.Join(s.dir, "other.db")
	s.ok("import", s.file("tape.jsonl", line(1, "1")), "--db", other)
	for _, path := range []string{s.env[dbVariable], s.env[dbVariable] + "-wal", other} {
		assert.Contains(t, s.fails(exitUsage, "export", path), "belongs to a SQLite database")
	}
	old := s.file("old.jsonl", "last night's")
	s.fails(exitNotFound, "export", old, "--session", "mistyped")
	s.fails(exitFailure, "export", old, "--after", eventhub.NewCursor(1, 1).String())
	kept, err := os.ReadFile(old)
	require.NoError(t, err)
	assert.Equal(t, "last night's", string(kept))
	left, _ := filepath.Glob(filepath.Join(s.dir, ".eventhub*"))
	assert.Empty(t, left)

	first := decode[exported](t, s.ok("export", old, "--name", "a", "--json"))[0]
	assert.Equal(t, "b", names(t, s.ok("export", "--after", first.Cursor.String())))
}
