package inspector_test

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/internal/e2e/internal/browser"
)

// With EVENTHUB_SCREENSHOTS set this runs at a model's pace and keeps its pictures,
// of which inspector-details-light-1440.png is docs/inspector.png.
func TestEveryViewFitsEveryScreenInLightAndDark(t *testing.T) {
	t.Parallel()
	s, sc, keep := newSite(t), script{}, os.Getenv("EVENTHUB_SCREENSHOTS") != ""
	if keep {
		sc.pace = 40 * time.Millisecond
	}
	s.showcase(sc)
	p := s.open(s.everything())
	backgrounds, schemes := map[string]bool{}, []string{"light", "dark"}
	look := func(name string) {
		for _, size := range [][2]int64{{1440, 900}, {900, 700}, {390, 800}} {
			p.Resize(size[0], size[1])
			for _, scheme := range schemes {
				p.Prefer(scheme)
				p.painted()
				backgrounds[browser.Eval[string](p.Page, `getComputedStyle(document.body).backgroundColor`)] = true
				if keep {
					p.Screenshot(fmt.Sprintf("inspector-%s-%s-%d", name, scheme, size[0]))
				}
			}
			assert.Empty(t, browser.Eval[[]string](p.Page, `[...document.querySelectorAll("body, main, header, aside, .toolbar, .row, .question, .card, [role=tabpanel]")]
				.filter(e => e.scrollWidth > e.clientWidth + 1).map(e => e.id || e.className || e.tagName)`), "too wide in %s at %d", name, size[0])
		}
		if p.Resize(1440, 900); !keep {
			schemes = schemes[:1] // the layout is the same in both
		}
	}

	p.sees("#waiting", "release-2.4")
	look("sessions")
	p.session("release-2.4")
	p.sees(".question")
	look("timeline")
	p.Press("[]")
	p.sees("#state-body ins", "Version 2.4")
	look("state")
	p.Press("d")
	p.Click(".row[data-kind=tool][data-status=failed]")
	p.sees("#causes", "agent:started")
	look("details")
	p.visit(url.Values{"view": {"delivery"}})
	p.sees(".letter")
	look("delivery")
	assert.Len(t, backgrounds, 2)
}

func (s *site) showcase(sc script) {
	ctx := s.t.Context()
	_, err := s.hub.Subscribe("metrics", eventhub.Filter{}, func(context.Context, eventhub.Envelope) error { return nil })
	require.NoError(s.t, err)
	for _, old := range []struct{ session, workflow, failure string }{
		{"triage-1187", "triage", ""}, {"nightly-digest", "digest", ""}, {"triage-1188", "triage", "the model refused to answer"}, {"triage-1189", "triage", ""},
	} {
		s.commit(ctx, old.session, eventhub.WorkflowStarted{SessionID: old.session, Workflow: old.workflow})
		for range len(old.session) + int(old.session[len(old.session)-1]%8)*9 {
			_, err = s.hub.Publish(ctx, old.session, eventhub.TextDelta{Agent: "assistant", Delta: "word "})
			require.NoError(s.t, err)
		}
		if old.failure == "" {
			s.commit(ctx, old.session, eventhub.WorkflowCompleted{SessionID: old.session})
		} else {
			s.commit(ctx, old.session, eventhub.WorkflowFailed{SessionID: old.session, Error: old.failure})
		}
	}
	s.commit(ctx, "order:5521", custom("order.paid", `{"order":5521,"total":"84.00"}`))
	notes := s.releaseNotes(sc)
	s.start(ctx, notes, "release-2.4", "2.4")
	s.await("release-2.4", "input:requested")

	failing := func(name, events string, err error) consumer.Config {
		return consumer.Config{
			Name: name, Filter: eventhub.Filter{Names: []string{events}}, Retry: consumer.Retry{Delays: []time.Duration{time.Hour}},
			Handler: func(context.Context, eventhub.Envelope) error { return err },
		}
	}
	s.consume(failing("audit", "*", nil), func(status consumer.Status) bool { return status.Lag == 0 })
	s.consume(failing("billing", "order.*", consumer.Permanent(errors.New("422 Unprocessable Entity: the currency is missing"))),
		func(status consumer.Status) bool { return status.DeadLetters == 1 })
	s.consume(failing("mailer", "workflow:failed", consumer.Pause(errors.New("the API key has expired"))),
		func(status consumer.Status) bool { return status.Paused != "" })
	s.consume(failing("search-index", "tool:result", errors.New("503 Service Unavailable")),
		func(status consumer.Status) bool { return len(status.Retrying) == 1 })
}
