package httpapi_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
	"github.com/eventhub-go/eventhub/internal/testkit/faulty"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
)

func TestAStreamStartsNowOrAfterACursorOrWithHistory(t *testing.T) {
	a := start(t, setup{})
	past := a.commitNamed("", "a", "b", "c")
	first, second := past[0].Cursor.String(), past[1].Cursor.String()
	streams := map[*stream][]string{
		a.open("/events"):                                       {"d"},
		a.open("/events?history=true"):                          {"a", "b", "c", "d"},
		a.open("/events?after=" + first):                        {"b", "c", "d"},
		a.open("/events?history=true&after=" + second):          {"c", "d"},
		a.open("/events?after="+first, "Last-Event-ID", second): {"c", "d"},
		a.open("/events?history=true", "Last-Event-ID", first):  {"b", "c", "d"},
	}
	a.commitNamed("", "d")
	for s, want := range streams {
		assert.Equal(t, want, names(s.events(len(want))))
	}
}

func TestEveryEventArrivesIntactInOneFrame(t *testing.T) {
	a := start(t, setup{})
	stored, live := a.open("/events"), a.open("/events?live=true")
	forged := "a\n\nid: 1\nevent: stream:end\ndata: {}\r\r\n"
	for _, event := range slices.Concat(sample.EachType(), sample.Awkward(), []eventhub.Event{
		sample.Delta(forged), eventhub.Custom{Name: "raw.json", Data: sample.JSON("{\r\n\n\"id\":\n1}")},
	}) {
		want := a.commit("run", event)
		text, err := want.MarshalJSON()
		require.NoError(t, err)
		assert.Equal(t, block{id: want.Cursor.String(), event: want.Name(), data: string(text)}, stored.next())

		want.Cursor, want.Position = eventhub.Cursor{}, 0
		assert.Equal(t, want, decode[eventhub.Envelope](t, live.next().data))
	}
	assert.Empty(t, live.lastID)
	assert.Equal(t, "no", stored.header.Get("X-Accel-Buffering"))
	assert.Contains(t, stored.header.Get("Cache-Control"), "no-transform")
}

func TestNoEventPassesForOneOfTheBrowsersOrTheStreams(t *testing.T) {
	a := start(t, setup{})
	s := a.open("/events")
	for _, name := range []string{"error", "open", "message", "stream:reset", "event:error"} {
		a.commitNamed("", name)
		b := s.next()
		assert.Equal(t, "event:"+name, b.event)
		assert.Equal(t, name, decode[eventhub.Envelope](t, b.data).Name())
	}
}

func TestFramesCanBeUnnamedOrBatched(t *testing.T) {
	a := start(t, setup{})
	a.flood(300, 1000)
	want := a.page("/log?limit=1000").Events

	b := a.open("/events?history=true&frames=unnamed").next()
	assert.Empty(t, b.event)
	assert.Equal(t, want[0].Cursor.String(), b.id)
	assert.Equal(t, want[0], decode[eventhub.Envelope](t, b.data))

	var got []eventhub.Envelope
	for s := a.open("/events?history=true&frames=batched"); len(got) < len(want); {
		b := s.next()
		batch := decode[[]eventhub.Envelope](t, b.data)
		assert.Empty(t, b.event)
		assert.Greater(t, len(batch), 1)
		assert.Less(t, len(b.data), 70<<10)
		assert.Equal(t, batch[len(batch)-1].Cursor.String(), b.id)
		got = append(got, batch...)
	}
	assert.Equal(t, want, got)
}

func TestFiltersWorkTheSameLiveInStreamsAndInPages(t *testing.T) {
	soon := time.Now().Add(time.Hour)
	for query, want := range map[string][]string{
		"types=task.created,task.updated":          {"task.created", "task.updated"},
		"types=auth.*&types=*failed":               {"task.failed", "auth.login"},
		"types=task.*&exclude=*.created,*.updated": {"task.failed"},
		`types=a\,b`:                        {"a,b"},
		"session=s%2F1":                     {"task.created", "task.updated"},
		"tenant=acme":                       {"task.updated"},
		"actorType=staff&actorId=u1":        {"auth.login"},
		"contains=tea,+milk&contains=green": {"task.updated"},
		"contains=tea&omits=green":          {"task.created"},
		"minPriority=medium":                {"task.updated", "task.failed"},
		"types=auth.*&until=" + url.QueryEscape(soon.Format(time.RFC3339)): {"auth.login"},
		"since=" + url.QueryEscape(soon.Format(time.RFC3339)):              nil,
	} {
		t.Run(query, func(t *testing.T) {
			a := start(t, setup{})
			stored, live := a.open("/events?"+query), a.open("/events?live=true&"+query)
			a.commit("s/1", eventhub.Custom{Name: "task.created", Data: eventhub.ValueOf("tea, milk")})
			a.commitAs("acme", "s/1", eventhub.Custom{Name: "task.updated", Data: eventhub.ValueOf("green tea, milk")})
			a.commitNamed("s2", "task.failed", "a,b")
			staff := eventhub.WithActor(t.Context(), eventhub.Actor{Type: eventhub.ActorStaff, ID: "u1"})
			_, err := a.hub.Commit(staff, "", sample.Named("auth.login"))
			require.NoError(t, err)

			assert.Equal(t, want, names(a.page("/log?"+query).Events))
			assert.Equal(t, want, names(stored.events(len(want))))
			require.NoError(t, a.hub.Close(t.Context()))
			assert.Empty(t, stored.rest())
			assert.Equal(t, want, live.rest())
		})
	}
}

func TestHeartbeatsMoveTheCursorPastUnwantedEvents(t *testing.T) {
	a := start(t, setup{Config: httpapi.Config{Heartbeat: 10 * time.Millisecond}})
	s, live := a.open("/events?types=wanted"), a.open("/events?live=true&types=wanted")
	assert.Equal(t, "10", s.header.Get(httpio.HeartbeatHeader))
	last := a.commitNamed("", "other", "other")[1]

	assert.Equal(t, block{id: last.Cursor.String()}, s.until(func(b block) bool { return b.id == last.Cursor.String() }))
	s.until(func(b block) bool { return b.comment == "heartbeat" })
	live.until(func(b block) bool { return b.comment == "heartbeat" })
	assert.Empty(t, live.lastID)
}

func TestReconnectingUnderLoadGivesEachEventOnce(t *testing.T) {
	a := start(t, setup{store: openSQLite(t)})
	a.commitNamed("", "earlier")
	s := a.open("/events")
	s.until(func(b block) bool { return b.id != "" })

	const reconnects, perTurn = 200, 10
	turns := make(chan int, reconnects)
	published := make(chan error)
	go func() {
		var err error
		for turn := range turns {
			for i := range perTurn {
				_, failed := a.hub.Publish(context.Background(), "", sample.Named(fmt.Sprint("n", turn*perTurn+i)))
				err = errors.Join(err, failed)
			}
		}
		published <- err
	}()
	seen := 0
	expect := func(n int) {
		for range n {
			require.Equal(t, fmt.Sprint("n", seen), s.next().event)
			seen++
		}
	}
	for turn := range reconnects {
		s.close()
		turns <- turn
		s = a.open("/events", "Last-Event-ID", s.lastID)
		s.until(func(b block) bool { return b.id != "" })
		expect(turn % 4 * 3) // also none
	}
	close(turns)
	require.NoError(t, <-published)
	expect(reconnects*perTurn - seen)
	a.commitNamed("", "last")
	assert.Equal(t, "last", s.next().event)
}

func TestAUselessCursorGivesAResetAndANewStart(t *testing.T) {
	eachStore(t, func(t *testing.T, store eventhub.Store) {
		a := start(t, setup{store: store})
		past := a.commitNamed("run", "a", "b", "c")
		a.keepNewest(1)
		head := past[2].Cursor
		useless := map[string]string{
			"cursor-pruned":    past[0].Cursor.String(),
			"cursor-foreign":   eventhub.NewCursor(head.Log()+2, 1).String(),
			"cursor-ahead":     eventhub.NewCursor(head.Log(), 99).String(),
			"cursor-malformed": "garbage",
		}
		streams := map[*stream][]string{}
		for code, cursor := range useless {
			now := []string{"d"}
			if code == "cursor-pruned" {
				now = []string{"c", "d"}
			}
			for s, want := range map[*stream][]string{
				a.open("/events", "Last-Event-ID", cursor):              now,
				a.open("/events?frames=unnamed&after=" + cursor):        now,
				a.open("/events?history=true", "Last-Event-ID", cursor): {"c", "d"},
				a.open("/sessions/run/events", "Last-Event-ID", cursor): {"c", "d"},
			} {
				s.control("stream:reset", code)
				streams[s] = want
			}
		}
		a.commitNamed("run", "d")
		for s, want := range streams {
			assert.Equal(t, want, names(s.events(len(want))))
		}
	})
}

func TestALiveStreamNeverWaitsForTheStore(t *testing.T) {
	store := faulty.New()
	store.Down.Store(true)
	defer store.Down.Store(false)
	for _, a := range []*api{start(t, setup{store: store}), start(t, setup{noStore: true})} {
		s := a.open("/events?live=true", "Last-Event-ID", "ignored")
		_, err := a.hub.Publish(t.Context(), "run", sample.Delta("Hi"))
		require.NoError(t, err)
		assert.Equal(t, sample.Delta("Hi"), s.events(1)[0].Event)
	}
}

func TestAHubWithoutALogSaysWhatItCanServe(t *testing.T) {
	a := start(t, setup{noStore: true})
	assert.Contains(t, requireProblem(t, a.get("/events"), http.StatusNotImplemented, "no-store").Detail, "live=true")
	for _, target := range []string{"/log", "/sessions", "/sessions/run", "/sessions/run/events"} {
		requireProblem(t, a.get(target), http.StatusNotImplemented, "no-store")
	}
}

func TestALiveStreamThatFallsBehindIsToldHowFar(t *testing.T) {
	const total = 200
	a := start(t, setup{noStore: true})
	s := a.open("/events?live=true")
	a.flood(total, 256<<10)
	var got, skipped int64
	for got+skipped < total {
		if b := s.next(); b.event == "stream:skipped" {
			skipped += decode[httpio.Skipped](t, b.data).Count
		} else {
			got++
		}
	}
	assert.Positive(t, skipped)
	assert.EqualValues(t, total, got+skipped)
}

func TestASessionStreamStartsAtAPosition(t *testing.T) {
	eachStore(t, func(t *testing.T, store eventhub.Store) {
		a := start(t, setup{store: store})
		early := a.open("/sessions/run/events?fromPosition=2")
		a.commitNamed("other", "x")
		past := a.commitNamed("run", "a", "b", "c")
		streams := map[*stream][]string{
			early:                          {"b", "c", "d", "e"},
			a.open("/sessions/run/events"): {"a", "b", "c", "d", "e"},
			a.open("/sessions/run/events?fromPosition=3"):                                           {"c", "d", "e"},
			a.open("/sessions/run/events?fromPosition=5"):                                           {"e"},
			a.open("/sessions/run/events?fromPosition=2", "Last-Event-ID", past[2].Cursor.String()): {"d", "e"},
		}
		a.commitNamed("other", "y")
		a.commitNamed("run", "d", "e")
		for s, want := range streams {
			assert.Equal(t, want, names(s.events(len(want))))
		}

		a.keepNewest(1)
		s := a.open("/sessions/run/events?fromPosition=2")
		s.control("stream:reset", "cursor-pruned")
		assert.Equal(t, "e", s.next().event)
	})
}

func TestASessionStreamEndsWithItsWorkflowAndItsReconnectWith204(t *testing.T) {
	eachStore(t, func(t *testing.T, store eventhub.Store) {
		a := start(t, setup{store: store})
		a.commit("run", eventhub.WorkflowFailed{})
		a.commit("run", eventhub.WorkflowResumed{})
		all, deltas := a.open("/sessions/run/events"), a.open("/sessions/run/events?types=text:*")
		a.commit("run", sample.Delta("Hi"))
		a.commit("run", eventhub.WorkflowCompleted{})
		whole := []string{"workflow:failed", "workflow:resumed", "text:delta", "workflow:completed", "stream:end"}
		assert.Equal(t, whole, all.rest())
		assert.Equal(t, []string{"text:delta", "stream:end"}, deltas.rest())
		assert.Equal(t, whole, a.open("/sessions/run/events").rest())

		assert.Equal(t, http.StatusNoContent, a.get("/sessions/run/events", "Last-Event-ID", all.lastID).status)
		assert.Equal(t, http.StatusNoContent, a.get("/sessions/run/events?types=text:*", "Last-Event-ID", deltas.lastID).status)
		assert.Equal(t, http.StatusNoContent, a.get("/sessions/run/events?fromPosition=5").status)

		a.commitNamed("run", "run.rated")
		assert.Equal(t, []string{"run.rated", "stream:end"}, a.open("/sessions/run/events", "Last-Event-ID", all.lastID).rest())
	})
}

func TestIdleStreamsCauseNoQueries(t *testing.T) {
	store := faulty.New()
	a := start(t, setup{store: store, Config: httpapi.Config{Heartbeat: 5 * time.Millisecond}})
	var streams []*stream
	for range 20 {
		streams = append(streams, a.open("/events"))
	}
	for _, name := range []string{"first", "second"} {
		a.commitNamed("", name)
		for _, s := range streams {
			require.Equal(t, name, s.next().event)
		}
	}
	before := store.Reads.Load()
	a.commitNamed("", "third")
	for _, s := range streams {
		require.Equal(t, "third", s.next().event)
		for range 3 {
			s.until(func(b block) bool { return b.comment != "" })
		}
	}
	assert.Less(t, store.Reads.Load()-before, int64(len(streams)/2))
}

func TestHeadOfAStreamReturnsAtOnce(t *testing.T) {
	got := start(t, setup{}).do(http.MethodHead, "/events", nil)
	assert.Equal(t, http.StatusOK, got.status)
	assert.True(t, strings.HasPrefix(got.header.Get("Content-Type"), "text/event-stream"))
}
