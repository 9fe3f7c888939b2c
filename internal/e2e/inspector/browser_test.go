package inspector_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/internal/e2e/internal/browser"
)

// These share a browser, which is slow to start.
func TestPage(t *testing.T) {
	t.Parallel()
	shared := browser.Open(t, "about:blank")
	for name, test := range map[string]func(*testing.T, *site, func(httpapi.Config) page){
		"ShowsLagAndRetriesDeadLetters":   testDelivery,
		"SaysWhatNeedsTheWorkflowRoutes":  testWithoutWorkflowRoutes,
		"ResumesBeforeThePauseIsAnswered": testResumeDuringPause,
		"KeepsATenantToItsOwn":            testTenant,
		"ShowsOddEventsExactly":           testOddEvents,
		"RecoversFromTroubleWithTheLog":   testTrouble,
		"ShortensIdleTimeButNotWork":      testSilences,
		"PagesThroughSessions":            testManySessions,
		"DiffsLeadFromOneValueToTheOther": testDiffs,
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			test(t, s, func(config httpapi.Config) page { return s.openIn(shared, config) })
		})
	}
}

func testDelivery(t *testing.T, s *site, open func(httpapi.Config) page) {
	_, err := s.hub.Subscribe("stuck"+markup, eventhub.Filter{}, func(context.Context, eventhub.Envelope) error {
		<-t.Context().Done()
		return nil
	})
	require.NoError(t, err)
	for i := range 27 {
		s.commit(t.Context(), "orders", custom("order.paid", fmt.Sprintf(`{"n":%d,"note":%s}`, i, quote(markup))))
	}
	var cured atomic.Bool
	handled := make(chan int64, 27)
	s.consume(consumer.Config{Name: "..", Handler: func(_ context.Context, env eventhub.Envelope) error {
		if !cured.Load() {
			return consumer.Permanent(errors.New(markup))
		}
		handled <- env.Position
		return nil
	}}, func(status consumer.Status) bool { return status.DeadLetters == 27 })
	s.consume(consumer.Config{Name: "mailer", PollInterval: 10 * time.Millisecond, Handler: func(context.Context, eventhub.Envelope) error {
		if !cured.Load() {
			return consumer.Pause(errors.New("no key"))
		}
		return nil
	}}, func(status consumer.Status) bool { return status.Paused != "" })

	p := open(s.everything())
	p.Click("#nav-delivery")
	p.sees("#subscribers tr", "stuck"+markup, "27")
	p.sees("#consumers tr", "mailer", "paused", "no key", "27")
	p.Click(".letter summary")
	p.sees(".letter details .code", "n: 0", markup)
	assert.Empty(t, p.texts(".planted"))

	cured.Store(true)
	p.Click("#letters .pager button")
	p.sees("#letters .pager", "26 to 27 of 27")
	p.Click(".letter .retry")
	assert.EqualValues(t, 26, <-handled)
	p.sees("#letters .pager", "26 to 26 of 26")
	p.Click(".letter .ask")
	p.Click(".letter .discard")
	p.sees(".letter", "orders #1")
	status, err := consumer.Get(t.Context(), s.hub, "..")
	require.NoError(t, err)
	assert.EqualValues(t, 25, status.DeadLetters)
	assert.Empty(t, handled)

	p.Click("#consumers .resume")
	p.sees("#consumers tr", "mailer", "up to date")
	p.Click(".letter:nth-child(3) a")
	p.sees(selectedRow, "n: 2")
}

func testWithoutWorkflowRoutes(t *testing.T, s *site, open func(httpapi.Config) page) {
	s.start(t.Context(), s.releaseNotes(script{}), "run", "2.4")
	s.await("run", "input:requested")
	p := open(httpapi.Config{Authorize: httpapi.AllowAll})
	p.session("run")
	p.sees(".question", "Publish the release notes", "no workflow routes")
	p.Press("d")
	p.sees("#state-body", "patches only", "no workflow routes", `path: "/draft"`)
	p.lacks(".approve, #pause, .fork")

	for _, state := range []string{`{"n":1}`, `{"n":2}`} {
		s.commit(t.Context(), "whole", eventhub.StateUpdated{State: custom("", state).Data})
	}
	p.session("whole")
	p.sees("#state-body del", "n: 1")
	p.sees("#state-body ins", "n: 2")
}

// The stream tells of a pause before the request for it is answered, and the Pause button then becomes Resume.
func testResumeDuringPause(t *testing.T, s *site, open func(httpapi.Config) page) {
	s.start(t.Context(), s.releaseNotes(script{}), "run", "2.4")
	s.await("run", "input:requested")
	config := s.everything()
	for i, route := range config.Routes {
		if strings.HasSuffix(route.Path, "/pause") {
			config.Routes[i].Handle = func(w http.ResponseWriter, r *http.Request, grant httpapi.Grant) error {
				err := route.Handle(w, r, grant)
				<-t.Context().Done()
				return err
			}
		}
	}

	p := open(config)
	p.session("run")
	p.Click("#pause")
	p.sees("#heading .pill", "paused")
	p.Click("#resume")
	p.sees("#heading .pill", "waiting")
}

func testTenant(t *testing.T, s *site, open func(httpapi.Config) page) {
	ours, theirs := eventhub.WithTenant(t.Context(), "ours"), eventhub.WithTenant(t.Context(), "theirs")
	secret := s.commit(theirs, "secret", eventhub.InputRequested{ID: "q", Prompt: "secret", Type: eventhub.InputApproval})
	order := s.commit(ours, "order", custom("order.paid", "1"), eventhub.CausedBy(secret.ID))
	s.start(eventhub.WithCause(ours, order), s.releaseNotes(script{}), "run", "2.4")
	config := s.everything()
	config.Authorize = func(r *http.Request, _ httpapi.Action) (httpapi.Grant, error) {
		if r.Method != http.MethodGet {
			return httpapi.Grant{}, httpapi.ErrForbidden
		}
		return httpapi.Grant{Tenant: "ours"}, nil
	}

	p := open(config)
	p.sees("#waiting", "run")
	p.sees("#tenant", "ours")
	p.lacks("#nav-delivery")
	p.visit(url.Values{"session": {"run"}, "at": {"1"}})
	p.sees("#causes", "order.paid", "could not be found")
	assert.NotContains(t, p.texts("body")[0], "secret")
	p.Click(".approve")
	p.sees("#toast", "Not allowed")
	p.Click("#causes a")
	p.loaded("order")
	p.session("secret")
	p.sees("#no-rows", "no such session")
	p.visit(url.Values{"view": {"delivery"}})
	p.sees("#delivery .notice", "confined to a tenant")
}

func testOddEvents(t *testing.T, s *site, open func(httpapi.Config) page) {
	const huge = 1 << 20
	odd := []eventhub.Event{
		custom("__proto__", `{"9":9007199254740993,"1":1e999,"__proto__":"\u0000\u202e\ud800"}`),
		custom("agent:turn", `null`), custom("workflow:forked", `[]`), custom("input:handled", `7`), custom("error", `{"toString":1}`),
		eventhub.StateUpdated{Patches: custom("", `[null,{"op":"remove","path":{"toString":1}}]`).Data},
		eventhub.ToolResult{Agent: "constructor", ToolID: "uncalled"},
		eventhub.PhaseExited{Phase: "never entered", Reason: eventhub.ExitError},
		eventhub.AgentFailed{Agent: "never started", Error: "oops"},
		eventhub.InputReceived{ID: "never asked", Value: "yes"},
		custom("deep", strings.Repeat("[", 500)+strings.Repeat("]", 500)),
		eventhub.TextDelta{Agent: "a", Delta: strings.Repeat("x", huge)},
		custom("wide", "["+strings.Repeat("0,", huge/10)+"0]"),
	}
	for _, event := range odd {
		s.commit(t.Context(), "..", event)
	}
	p := open(s.everything())
	p.session("..")
	assert.Len(t, p.texts(".row"), len(odd))
	p.sees(".row", "9007199254740993", "1e999")
	for i := range odd {
		p.Press("j")
		p.Await(fmt.Sprintf(`%s?.dataset.key === "row " + %s.row.events[0].id`, query("#details > div"), query(fmt.Sprint("#row-", i))))
		if i == 0 {
			assert.Equal(t, []string{"{", "9: 9007199254740993", "1: 1e999", `__proto__: "\u0000\u202e\ud800"`, "}"}, p.texts("#details [data-key=Payload] .line"))
		}
		assert.Less(t, len(p.texts("#details")[0]), huge/20)
	}
	p.Click("#details .more")
	p.sees("#details .more", "104,260 more lines")
}

func testTrouble(t *testing.T, s *site, open func(httpapi.Config) page) {
	note := func(n int) { s.commit(t.Context(), "notes", custom("note.added", fmt.Sprint(n))) }
	shows := func(p page, want string) {
		t.Helper()
		p.Await(`[...document.querySelectorAll(".row .muted")].map(e => e.textContent).join() === ` + quote(want))
	}
	for n := range 4 {
		note(n + 1)
	}
	_, err := s.hub.Prune(t.Context(), eventhub.Retention{MaxEvents: 3})
	require.NoError(t, err)
	var refusal atomic.Pointer[httpapi.Problem]
	p := open(httpapi.Config{Retry: 10 * time.Millisecond, Authorize: func(*http.Request, httpapi.Action) (httpapi.Grant, error) {
		if problem := refusal.Load(); problem != nil {
			return httpapi.Grant{}, problem
		}
		return httpapi.Grant{Unconfined: true}, nil
	}})
	p.visit(url.Values{"session": {"notes"}, "from": {"4"}})
	shows(p, "4")
	p.Click("#notices a")
	shows(p, "2,3,4")
	p.sees("#notices", "Retention has removed the first 1 event")

	refusal.Store(&httpapi.Problem{Status: http.StatusServiceUnavailable, Detail: "down for repairs"})
	p.server.CloseClientConnections()
	p.sees("#notices", "Down for repairs")
	note(5)
	refusal.Store(nil)
	shows(p, "2,3,4,5")
	p.lacks("#notices [data-tone=bad]")

	require.NoError(t, s.hub.DeleteSession(t.Context(), "notes"))
	p.Press("j")
	p.sees("#details", "does not have this event any more")
	note(6)
	shows(p, "6")

	refusal.Store(&httpapi.Problem{Status: http.StatusUnauthorized})
	p.server.CloseClientConnections()
	p.sees("#notices", "not signed in")
}

func testSilences(t *testing.T, s *site, open func(httpapi.Config) page) {
	at := time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	after := func(wait time.Duration, event eventhub.Event) {
		env, err := s.hub.Prepare(t.Context(), "slow", event)
		require.NoError(t, err)
		at = at.Add(wait)
		env.Time = at
		s.commit(t.Context(), "slow", event, eventhub.AsRecorded(env))
	}
	for _, agent := range []string{"before", "after"} {
		after(5*time.Hour, eventhub.AgentStarted{Agent: agent})
		after(time.Minute, eventhub.AgentCompleted{Agent: agent})
	}
	p := open(s.everything())
	p.session("slow")
	p.sees("#heading", "5 h 2 min")
	p.Screenshot("inspector-silence")
	for share, agent := range map[float64]string{0.4: "before", 0.7: "after"} {
		box := p.spans()
		x := box.Left + share*(box.Right-box.Left)
		p.Drag(x, box.Top, x, box.Top)
		p.sees(selectedRow, agent, "1 min")
	}
}

func testManySessions(t *testing.T, s *site, open func(httpapi.Config) page) {
	for i := range 130 {
		_, err := s.hub.Publish(t.Context(), fmt.Sprintf("s%03d", i), eventhub.InputRequested{ID: "q", Prompt: "Go?", Type: eventhub.InputApproval})
		require.NoError(t, err)
		if i != 1 {
			_, err = s.hub.Publish(t.Context(), fmt.Sprintf("s%03d", i), eventhub.InputReceived{ID: "q"})
			require.NoError(t, err)
		}
	}
	require.NoError(t, s.hub.Flush(t.Context()))
	p := open(s.everything())
	p.sees("#waiting", "s001")
	assert.Len(t, p.texts("#recent li"), 100)
	p.Click("#sessions .pager button")
	p.sees("#recent li:last-child", "s000")
	p.Press("ss129")
	p.sees("#recent", "s129")
}

// testDiffs checks, on random values, that a diff less its additions is the first
// value, and less its removals the second.
func testDiffs(t *testing.T, s *site, open func(httpapi.Config) page) {
	p := open(s.everything())
	assert.Empty(t, browser.Eval[string](p.Page, `import("./page/json.js").then(({ parse, linesOf }) => {
		let seed = 1;
		const pick = (n) => (seed = seed * 48271 % 2147483647) % n;
		const many = (make) => Array.from({ length: pick(5) }, make);
		const text = () => ["", "a", "\\", '"', "]},:", "\n", "é😀"][pick(7)];
		const value = (depth) => [text, () => pick(3) - 1.5, () => null, () => many(() => value(depth - 1)),
			() => Object.fromEntries(many(() => [text(), value(depth - 1)]))][depth ? 2 + pick(3) : pick(3)]();
		const sorted = (v) => JSON.stringify(v, (_, x) => x?.constructor === Object ? Object.entries(x).sort(([a], [b]) => a < b ? -1 : 1).concat("{}") : x);
		const join = (lines) => lines.map(({ key, text }, i) => (key === undefined ? "" : JSON.stringify(key) + ":") + text +
			(/^[[{]$/.test(text) || /^[\]}]?$/.test(lines[i + 1]?.text ?? "") ? "" : ",")).join("");
		for (let i = 0; i < 3000; i++) {
			const [a, b] = [value(3), value(3)], lines = linesOf(parse(JSON.stringify(b, null, i % 2)), parse(JSON.stringify(a)));
			for (const [want, without] of [[a, "+"], [b, "-"]]) {
				if (sorted(JSON.parse(join(lines.filter(({ mark }) => mark !== without)))) !== sorted(want)) return JSON.stringify([a, b]);
			}
		}
		const shifted = linesOf(parse("[2,3,4,5]"), parse("[1,2,3,4]")).map(({ mark, text }) => mark + text).join(" ");
		return shifted === "[ -1 2 3 4 +5 ]" ? "" : shifted;
	})`))
}
