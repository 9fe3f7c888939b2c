package hubtest_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/hubtest"
	"github.com/eventhub-go/eventhub/internal/testkit/leaks"
)

func TestMain(m *testing.M) { leaks.Main(m) }

// spy collects what a test would have reported.
type spy struct {
	testing.TB
	reports  []string
	cleanups []func()
}

func (s *spy) Cleanup(f func()) { s.cleanups = append(s.cleanups, f) }

func (s *spy) Errorf(format string, args ...any) {
	s.reports = append(s.reports, fmt.Sprintf(format, args...))
}

func (s *spy) Fatalf(format string, args ...any) {
	s.Errorf(format, args...)
	runtime.Goexit()
}

// reportOf runs test on a hub with the deltas a, b and c.
func reportOf(t *testing.T, test func(*hubtest.Hub)) (report string) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		s, done := &spy{TB: t}, make(chan struct{})
		hub := hubtest.New(s)
		for _, text := range []string{"a", "b", "c"} {
			_, err := hub.Publish(t.Context(), "s", delta(text))
			require.NoError(t, err)
		}
		go func() {
			defer close(done)
			test(hub)
		}()
		<-done
		for _, cleanUp := range slices.Backward(s.cleanups) {
			cleanUp()
		}
		report = strings.Join(s.reports, "\n")
	})
	return report
}

func delta(text string) eventhub.Event { return eventhub.TextDelta{Agent: "bot", Delta: text} }

func TestAssertionsThatHoldReportNothing(t *testing.T) {
	require.Empty(t, reportOf(t, func(hub *hubtest.Hub) {
		hub.Expect(delta("a"), delta("c"))
		hub.ExpectExactly(delta("a"), delta("b"), delta("c"))
		hub.ExpectNames("text:delta", "text:*")
		hub.ExpectNone(eventhub.Filter{Session: "other"})
	}))
}

func TestFailuresSayWhatDiffers(t *testing.T) {
	require.Equal(t, `hubtest: event 2 differs:
	want text:delta	{"agent":"bot","delta":"x"}
	 got text:delta	{"agent":"bot","delta":"b"}
published: 3
	   1 text:delta	{"agent":"bot","delta":"a"}
	>  2 text:delta	{"agent":"bot","delta":"b"}
	   3 text:delta	{"agent":"bot","delta":"c"}`,
		reportOf(t, func(hub *hubtest.Hub) { hub.ExpectExactly(delta("a"), delta("x"), delta("c")) }))

	for want, test := range map[string]func(*hubtest.Hub){
		"expected event 2 of 2 was not published after event 3": func(hub *hubtest.Hub) { hub.Expect(delta("c"), delta("a")) },
		"want (no more events)":                                 func(hub *hubtest.Hub) { hub.ExpectExactly() },
		"task.*":                                                func(hub *hubtest.Hub) { hub.ExpectNames("task.*") },
		"but these did":                                         func(hub *hubtest.Hub) { hub.ExpectNone(eventhub.Filter{Session: "s"}) },
		"no event passed the filter":                            func(hub *hubtest.Hub) { hub.Await(eventhub.Filter{Session: "x"}) },
		"could never be published":                              func(hub *hubtest.Hub) { hub.Expect(nil) },
	} {
		require.Contains(t, reportOf(t, test), want)
	}
}

func TestASubscribersFailureFailsTheTestUnlessClaimed(t *testing.T) {
	fail := func(hub *hubtest.Hub) {
		_, _ = hub.Subscribe("mailer", eventhub.Filter{}, func(context.Context, eventhub.Envelope) error { return errors.New("no mail") })
		_, _ = hub.Publish(context.Background(), "s", delta("d"))
	}
	require.Contains(t, reportOf(t, fail), `subscriber "mailer" failed on text:delta`)
	var claimed int
	require.Empty(t, reportOf(t, func(hub *hubtest.Hub) {
		fail(hub)
		claimed = len(hub.Failures())
	}))
	require.Equal(t, 1, claimed)
}

func TestClockAndIDsAreFixed(t *testing.T) {
	hub := hubtest.New(t)
	hub.Advance(time.Minute)
	env, err := hub.Commit(t.Context(), "s", delta("a"))
	require.NoError(t, err)
	require.Equal(t, "00000000-0000-7000-8000-000000000001", env.ID.String())
	require.Equal(t, hubtest.ID(1), env.ID)
	require.Equal(t, "2026-01-01T00:01:00Z", env.Time.Format(time.RFC3339))
}

func TestAssertionsWaitForReactionsAndIgnoreKeyOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		hub := hubtest.New(t)
		_, err := hub.Subscribe("slow echo", eventhub.Filter{Names: []string{"text:delta"}}, func(ctx context.Context, _ eventhub.Envelope) error {
			time.Sleep(time.Second)
			_, err := hub.Publish(ctx, "", eventhub.Custom{Name: "echo.made", Data: eventhub.ValueOf(json.RawMessage(`{"b":1,"a":2}`))})
			return err
		})
		require.NoError(t, err)
		go func() { _, _ = hub.Publish(t.Context(), "s", delta("a")) }()
		require.Equal(t, delta("a"), hub.Await(eventhub.Filter{}).Event)
		hub.ExpectExactly(delta("a"), eventhub.Custom{Name: "echo.made", Data: eventhub.ValueOf(map[string]int{"a": 2, "b": 1})})
	})
}
