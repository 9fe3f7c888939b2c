package main

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
)

func TestAMistypedPathCreatesNoDatabase(t *testing.T) {
	s := newShell(t)
	for _, command := range []string{
		"sessions", "tail", "tail -f", "state s", "export", "consumers", "consumers resume a", "dead-letters", "dead-letters retry a --all",
		"prune --keep 1", "copy --to postgres://127.0.0.1/none", "serve --addr 127.0.0.1:0",
	} {
		assert.Contains(t, s.fails(exitNotFound, strings.Fields(command)...), "there is no such file", command)
	}
	left, err := os.ReadDir(s.dir)
	require.NoError(t, err)
	assert.Empty(t, left)
	assert.Contains(t, s.fails(exitFailure, "sessions", "--db", s.file("tape.jsonl", line(1, "1"))), "not a database")
}

func TestMistakesOnTheCommandLineAreNamed(t *testing.T) {
	s := newShell(t)
	for command, cause := range map[string]string{
		"tial":                     "Did you mean this? tail",
		"consumers resum a":        `unknown command "resum"`,
		"import":                   "an argument is missing: eventhub import FILE",
		"sessions run-1":           "too many arguments",
		"sessions --schema events": "--schema is for Postgres",
		"sessions --db :memory:":   "give --db a file",
		"tail --session=":          "it is empty",
		"tail -n -1":               "0 or more",
		"tail --since 2026":        "a date (2026-01-29)",
		"tail --name a,,b":         "empty entry",
		"tail --min-priority top":  "use info, low",
		"tail --after 7":           "not a cursor",
		"prune":                    "older-than keep",
		"prune --keep 0":           "1 or more",
		"prune --older-than 30":    "such as 90m",
		"consumers rewind a":       `"to" not set`,
		"copy --to other.db":       "must be a postgres:// URL",
	} {
		message := s.fails(exitUsage, strings.Fields(command)...)
		assert.Contains(t, message, cause)
		assert.Contains(t, message, "--help' for usage")
	}
	s.env = nil
	assert.Contains(t, s.fails(exitUsage, "sessions"), dbVariable)
	assert.Contains(t, s.ok(), "Available Commands")
}

func TestAPasswordIsNeverShown(t *testing.T) {
	s := newShell(t)
	for _, location := range []string{"mysql://app:hunter2@127.0.0.1/app", "postgres:/app:hunter2@127.0.0.1/app", "password=hunter2 port=x"} {
		s.env[dbVariable] = location
		assert.NotContains(t, s.fails(exitFailure, "sessions")+s.ok("sessions", "--help"), "hunter2")
	}
}

func TestSessionsAndEventsAreTablesOrJSON(t *testing.T) {
	s := newShell(t)
	s.ok("import", s.file("tape.jsonl", `
{"id":"00000000-0000-7000-8000-000000000001","sessionId":"旅行","name":"workflow:started","payload":{"sessionId":"旅行","workflow":"trip","input":1},"timestamp":"2026-01-29T12:00:00Z"}
{"id":"00000000-0000-7000-8000-000000000002","sessionId":"order-17","name":"order.paid","payload":{"note":"a rather long remark, which a narrow terminal cuts"},"tenant":"acme","timestamp":"2026-01-29T12:00:01Z"}
{"id":"00000000-0000-7000-8000-000000000003","sessionId":"旅行","name":"workflow:failed","payload":{"sessionId":"旅行","error":"no"},"timestamp":"2026-01-29T12:00:02.5Z"}`))
	assert.Equal(t, `SESSION   WORKFLOW  STATUS  EVENTS  CREATED               TOOK  TENANT
order-17  -         open    1       2026-01-29T12:00:01Z  -     acme
旅行      trip      failed  2       2026-01-29T12:00:00Z  2.5s  -
`, s.ok("sessions"))
	assert.Equal(t, "order-17", decode[httpio.Session](t, s.ok("sessions", "--json", "--tenant", "acme"))[0].ID)
	assert.Len(t, decode[httpio.Session](t, s.ok("sessions", "--json", "-n", "1")), 1)

	s.width = 72
	assert.Equal(t, `TIME                      POS  NAME        PAYLOAD
2026-01-29T12:00:01.000Z  1    order.paid  {"note":"a rather long remar…
`, s.ok("tail", "-s", "order-17"))
	assert.Contains(t, s.ok("tail", "--wide"), `terminal cuts"}`)
	assert.Equal(t, "order.paid", names(t, s.ok("tail", "--json", "--since", "2026-01-29T13:00:01+01:00", "--until", "2026-01-29T12:00:02Z")))
	s.fails(exitNotFound, "tail", "-s", "order-18")
}

func TestTailChoosesWhereToStart(t *testing.T) {
	s := newShell(t)
	var events []eventhub.Event
	for n := range 1500 {
		events = append(events, eventhub.Custom{Name: fmt.Sprint("e", n), Data: eventhub.ValueOf(n%2 == 0)})
	}
	publish(t.Context(), t, s.hub(), "", events...)
	tail := func(args string) string { return names(t, s.ok(strings.Fields("tail --json "+args)...)) }
	count := func(args string) int { return len(strings.Fields(tail(args))) }
	assert.Equal(t, []int{20, 1200, 1500, 1500, 1500, 0}, []int{count(""), count("-n 1200"), count("-n 9999"), count("--all"), count("--since 1h"), count("-n 0")})
	assert.Equal(t, "e1496 e1498", tail("-n 2 --contains true"))
	assert.Equal(t, "e70 e72", tail("--name e70,e71,e72,e73 --exclude *1 --omits false"))
	after := "--after " + decode[eventhub.Envelope](t, s.ok("tail", "--json", "-n", "3"))[0].Cursor.String()
	assert.Equal(t, []string{"e1498 e1499", "e1498 e1499", "e1499"}, []string{tail(after), tail(after + " -n 5"), tail(after + " -n 1")})
}

func TestTailFollowsAnotherWriter(t *testing.T) {
	s := newShell(t)
	hub := s.hub()
	publish(t.Context(), t, hub, "s", sample.Named("first"), sample.Named("second"))
	out, stop := s.start("tail", "--follow", "--json", "-n", "1", "-s", "s")
	for _, want := range []string{"second", "third", "fourth"} {
		if want != "second" {
			publish(t.Context(), t, hub, "other", sample.Named("noise"))
			publish(t.Context(), t, hub, "s", sample.Named(want))
		}
		require.True(t, out.Scan())
		assert.Equal(t, want, names(t, out.Text()))
	}
	stop()
}

const hostile = "\x1b[2J\a\r\n\t\x7f\u009b\u202e\u2028"

func assertHarmless(t *testing.T, out string) {
	t.Helper()
	assert.NotEmpty(t, out)
	assert.False(t, strings.ContainsAny(out, strings.ReplaceAll(hostile[4:], "\n", "\x1b")), "%q", out)
}

func TestEventsCannotControlTheTerminal(t *testing.T) {
	s := newShell(t)
	event := eventhub.WorkflowStarted{Workflow: hostile, Input: eventhub.ValueOf(hostile)}
	publish(t.Context(), t, s.hub(), "s\u202e", event)
	s.width = 400
	for _, command := range []string{"sessions", "sessions --json", "tail", "tail --json", "export"} {
		assertHarmless(t, s.ok(strings.Fields(command)...))
	}
	assert.Contains(t, s.ok("sessions"), `\x1b[2J\a\r\n\t\x7f\u009b\u202e\u2028`)
	shown, _ := decode[eventhub.Envelope](t, s.ok("tail", "--json"))[0].Event.(eventhub.WorkflowStarted)
	assert.Equal(t, hostile, shown.Workflow)
}

func TestAReaderThatLeavesEndsTheCommandQuietly(t *testing.T) {
	s := newShell(t)
	publish(t.Context(), t, s.hub(), "s", sample.Named("a"))
	r, w, err := os.Pipe()
	require.NoError(t, err)
	defer w.Close()
	require.NoError(t, r.Close())
	var log strings.Builder
	assert.Equal(t, exitPipeClosed, s.app(w, &log).run(t.Context(), []string{"tail", "--follow"}))
	assert.Empty(t, log.String())
}

func TestProgressShowsOnlyOnLongWork(t *testing.T) {
	for _, c := range []struct {
		width int
		quiet bool
		want  string
	}{
		{0, false, "Copied 6,000 rows (75%)\n"},
		{80, false, "\r\x1b[KCopied 3,000 rows (37%)\r\x1b[KCopied 6,000 rows (75%)\r\x1b[K"},
		{80, true, ""},
	} {
		synctest.Test(t, func(t *testing.T) {
			var log strings.Builder
			progress := (&app{log: screen{&log, c.width}, quiet: c.quiet}).newProgress("Copied", "row")
			for done := int64(0); done < 8000; done += 3000 {
				progress.update(done, done, 8000)
				progress.update(done+1, done+1, 8000)
				time.Sleep(3 * time.Second)
			}
			progress.erase()
			assert.Equal(t, c.want, log.String())
		})
	}
}

func FuzzEscape(f *testing.F) {
	f.Add(hostile+"\xff旅e\u0301", uint8(5))
	f.Fuzz(func(t *testing.T, text string, limit uint8) {
		shown := clip(escape(text), int(limit)+1)
		assert.True(t, utf8.ValidString(shown) && !strings.ContainsFunc(shown, harmful), "%q", shown)
		assert.LessOrEqual(t, columns(shown), int(limit)+1)
		encoded := eventhub.ValueOf(text).String()
		assert.JSONEq(t, encoded, escapeJSON(encoded))
	})
}

func FuzzParseMoment(f *testing.F) {
	for _, seed := range []string{"30d", "-1d", "106752d", "90m", "2026-01-29", "2026-01-29 12:00Z", "-9999999999999999999"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if age, err := parseAge(text); err == nil {
			assert.Positive(t, age)
		}
		if at, err := parseMoment(text); err == nil {
			assert.LessOrEqual(t, at.Year(), 9999)
		}
	})
}
