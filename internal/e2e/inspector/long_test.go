package inspector_test

import (
	"context"
	"fmt"
	"net/url"
	"slices"
	"testing"
	"time"

	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/e2e/internal/browser"
)

const longSession = 100_000

// turns publishes the events from one position up to another of a session in which
// each agent's turn has 20 events and 5 rows.
func (s *site) turns(ctx context.Context, session string, from, to int) (err error) {
	var started eventhub.ID
	for i := from; i < to && err == nil; i++ {
		turn := i / 20
		agent := fmt.Sprint("agent-", turn%4)
		var event eventhub.Event = eventhub.TextDelta{Agent: agent, Delta: []string{"some ", "words ", "of an answer that goes on for a while "}[turn%3]}
		switch i % 20 {
		case 0:
			started, err = s.hub.Publish(ctx, session, eventhub.AgentStarted{Agent: agent})
			continue
		case 1, 2, 3:
			event = eventhub.ThinkingDelta{Agent: agent, Delta: "let me think "}
		case 4:
			event = eventhub.ToolCalled{Agent: agent, ToolID: fmt.Sprint(turn), ToolName: "search", Input: eventhub.ValueOf(fmt.Sprintf("query-%d.", turn))}
		case 5:
			event = eventhub.ToolResult{Agent: agent, ToolID: fmt.Sprint(turn), Output: eventhub.ValueOf([]int{turn}), IsError: turn%1000 == 999}
		case 18:
			event = eventhub.AgentCompleted{Agent: agent}
		case 19:
			event = eventhub.StateUpdated{State: eventhub.ValueOf(map[string]int{"turn": turn})}
		}
		_, err = s.hub.Publish(ctx, session, event, eventhub.CausedBy(started))
	}
	return err
}

func (p page) elements() int {
	return browser.Eval[int](p.Page, `document.querySelectorAll("*").length`)
}

func TestALongSessionHasElementsOnlyForWhatIsInView(t *testing.T) {
	t.Parallel()
	s := newSiteOn(t, eventhub.NewMemoryStore())
	require.NoError(t, s.turns(t.Context(), "long", 0, longSession))
	p := s.open(s.everything())
	require.NoError(t, s.hub.Flush(t.Context()))
	p.session("long")
	p.sees("#heading", "100,000 events")
	p.sees(".row[aria-posinset='25000']", "turn: 4999")
	assert.Less(t, p.elements(), 1000)

	// It follows the end, but not once the user has scrolled away.
	require.NoError(t, s.turns(t.Context(), "long", longSession, longSession+1000))
	p.sees(".row", "turn: 5049")
	browser.Eval[float64](p.Page, query("#rows")+".scrollTop /= 2")
	p.sees("#follow[aria-pressed=false]")
	const topRow = `(({x, y}) => document.elementFromPoint(x + 9, y + 9).closest(".row").id)(document.querySelector("#rows").getBoundingClientRect())`
	before := browser.Eval[string](p.Page, topRow)
	require.NoError(t, s.turns(t.Context(), "long", longSession+1000, longSession+2000))
	p.sees("#heading", "102,000 events")
	assert.Equal(t, before, browser.Eval[string](p.Page, topRow))

	p.Press(kb.Home + kb.PageDown)
	p.sees(selectedRow + "[aria-posinset='11']")
	p.Press("/query-3210." + kb.Enter)
	p.sees(selectedRow+"[aria-setsize='1']", "[3210]")
	p.Press("]")
	p.sees("#state-body ins", "turn: 3210")
	assert.Less(t, p.elements(), 1000)
}

// frames runs a JavaScript statement before each of n frames, and returns the
// milliseconds between them, sorted.
func (p page) frames(n int, statement string) []float64 {
	times := browser.Eval[[]float64](p.Page, fmt.Sprintf(`(async (rows, times = []) => {
		for (let last = await new Promise(requestAnimationFrame); times.length < %d;) {
			%s;
			const now = await new Promise(requestAnimationFrame);
			times.push(now - last);
			last = now;
		}
		return times;
	})(%s)`, n, statement, query("#rows")))
	slices.Sort(times)
	return times
}

// BenchmarkLongSession loads 100,000 events from SQLite, and then times frames. At
// best they are 16.7 ms apart.
func BenchmarkLongSession(b *testing.B) {
	s := newSite(b)
	require.NoError(b, s.turns(b.Context(), "long", 0, longSession))
	require.NoError(b, s.hub.Flush(b.Context()))
	p := s.open(s.everything())
	var firstRow time.Duration
	for b.Loop() {
		p.visit(url.Values{})
		p.sees("#welcome")
		began := time.Now()
		p.visit(url.Values{"session": {"long"}})
		p.sees(".row")
		firstRow += time.Since(began)
		p.loaded("long")
	}
	b.ReportMetric(float64(firstRow.Milliseconds())/float64(b.N), "ms-to-first-row")
	b.ReportMetric(float64(p.elements()), "elements")
	report := func(what string, times []float64) {
		b.ReportMetric(times[len(times)/2], what+"-p50-ms")
		b.ReportMetric(times[len(times)*99/100], what+"-p99-ms")
	}
	report("scroll", p.frames(300, "rows.scrollTop -= 100"))
	report("jump", p.frames(300, "rows.scrollTop = Math.random() * rows.scrollHeight * 0.9"))

	p.Click("#follow")
	ctx, stop := context.WithTimeout(b.Context(), time.Minute)
	done := make(chan error)
	go func() { // 1,000 events a second
		var err error
		for at, tick := longSession, time.Tick(20*time.Millisecond); err == nil && ctx.Err() == nil; at += 20 {
			<-tick
			err = s.turns(b.Context(), "long", at, at+20)
		}
		done <- err
	}()
	report("live", p.frames(300, ""))
	stop()
	require.NoError(b, <-done)
	p.Screenshot("inspector-long")
}
