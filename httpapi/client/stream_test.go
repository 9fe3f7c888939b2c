package client_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi/client"
	"github.com/eventhub-go/eventhub/hubtest"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
)

// reply is one answer of a scripted server, which then hangs up or goes silent.
type reply struct {
	status int // 0 fails to connect
	header http.Header
	body   string
	silent bool
}

func streamOf(body string) reply {
	return reply{status: http.StatusOK, header: http.Header{"Content-Type": {"text/event-stream"}, "Eventhub-Heartbeat": {"2000"}}, body: body}
}

func silentAfter(body string) reply {
	r := streamOf(body)
	r.silent = true
	return r
}

// script is a transport that gives its replies in turn, and then 204. It needs no
// socket, so that synctest's clock can time the client.
type script struct {
	replies []reply
	waits   []time.Duration // since the request before
	resumed []string
	last    time.Time
}

var errRefused = errors.New("connection refused")

func (s *script) RoundTrip(r *http.Request) (*http.Response, error) {
	if !s.last.IsZero() {
		s.waits = append(s.waits, time.Since(s.last))
	}
	s.last, s.resumed = time.Now(), append(s.resumed, r.Header.Get("Last-Event-ID"))
	next := reply{status: http.StatusNoContent}
	if len(s.replies) > 0 {
		next, s.replies = s.replies[0], s.replies[1:]
	}
	if next.status == 0 {
		return nil, errRefused
	}
	body, w := io.Pipe()
	go func() {
		if _, _ = io.WriteString(w, next.body); next.silent {
			<-r.Context().Done()
		}
		w.CloseWithError(r.Context().Err())
	}()
	return &http.Response{StatusCode: next.status, Header: next.header, Body: body}, nil
}

func scripted(t *testing.T, config client.Config, replies ...reply) (*client.Client, *script) {
	s := &script{replies: replies}
	config.HTTPClient, config.Logger = &http.Client{Transport: s, Timeout: time.Second}, quiet
	c, err := client.New("http://api.test", config)
	require.NoError(t, err)
	return c, s
}

func (s *script) assertWaits(t *testing.T, seconds ...float64) {
	t.Helper()
	require.Len(t, s.waits, len(seconds))
	for i, want := range seconds {
		assert.InEpsilon(t, want, s.waits[i].Seconds(), 0.21, "wait %d of %v", i, s.waits)
	}
}

func cursorAt(n int64) string { return eventhub.NewCursor(1, n).String() }

func frameAt(n int64) string {
	text, _ := eventhub.Envelope{ID: hubtest.ID(uint64(n)), Time: time.Unix(1, 0), Event: sample.Named(fmt.Sprint("n", n))}.MarshalJSON()
	return fmt.Sprintf("id: %s\ndata: %s\n\n", cursorAt(n), text)
}

func TestBackoffStartsAtTheServersRetryAndStartsOverWithProgress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, s := scripted(t, client.Config{MaxBackoff: 10 * time.Second},
			streamOf("retry: 2000\n\n"+frameAt(1)), reply{}, reply{status: http.StatusBadGateway},
			streamOf("retry: 2000\n\nid: "+cursorAt(1)+"\n\n"), reply{},
			streamOf(frameAt(2)),
			reply{status: http.StatusTooManyRequests, header: http.Header{"Retry-After": {"90"}}},
			reply{status: http.StatusServiceUnavailable, header: http.Header{"Retry-After": {"4000000000"}}},
			streamOf("retry: 60000\nevent: stream:retry\ndata: {\"status\":503}\n\n"),
		)
		assert.Len(t, must(t, c.Follow(t.Context(), all, start)), 2)
		s.assertWaits(t, 2, 4, 8, 10, 10, 2, 90, 600, 60)
	})
}

func TestTheCursorMovesOnlyWithWholeBlocks(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cut := frameAt(6)
		c, s := scripted(t, client.Config{}, streamOf(frameAt(1)+"id: "+cursorAt(5)+"\n\n"+cut[:len(cut)-1]), streamOf("event: stream:new\ndata: 1\n\n"+cut))
		assert.Len(t, must(t, c.Follow(t.Context(), all, start)), 2)
		assert.Equal(t, []string{"", cursorAt(5), cursorAt(6)}, s.resumed)
	})
}

func TestMissingHeartbeatsEndAConnectionButASlowLoopDoesNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, s := scripted(t, client.Config{}, silentAfter("retry: 1\n\n"), silentAfter(frameAt(1)+frameAt(2)))
		for _, err := range c.Follow(t.Context(), all, start) {
			require.NoError(t, err)
			time.Sleep(10 * time.Second)
		}
		s.assertWaits(t, 3*2, 10+10+3*2)
		assert.Equal(t, cursorAt(2), s.resumed[2])

		c, s = scripted(t, client.Config{IdleTimeout: time.Minute}, silentAfter(""))
		assert.Empty(t, must(t, c.Follow(t.Context(), all, start)))
		s.assertWaits(t, 60)
	})
}

func TestAStreamThatGivesUpNamesTheCause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, s := scripted(t, client.Config{MaxRetries: 2}, reply{}, reply{}, reply{})
		_, err := collect(c.Follow(t.Context(), all, start))
		require.ErrorIs(t, err, errRefused)
		assert.Len(t, s.resumed, 3)

		ctx, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
		defer cancel()
		c, _ = scripted(t, client.Config{}, reply{})
		_, err = collect(c.Follow(ctx, all, start))
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.ErrorIs(t, err, errRefused)
	})
}

func TestWhatNoRetryCanMendEndsTheLoop(t *testing.T) {
	for cause, r := range map[string]reply{
		"text/html":        {status: http.StatusOK, header: http.Header{"Content-Type": {"text/html"}}, body: "<h1>Sign in</h1>"},
		`"gone\x1b[2J"`:    {status: http.StatusNotFound, body: "gone\x1b[2J"},
		"Not Implemented":  {status: http.StatusNotImplemented},
		"has a bad event:": streamOf("data: {}\n\n"),
		"has a bad id:":    streamOf("id: 7\n\n"),
	} {
		c, _ := scripted(t, client.Config{}, r)
		_, err := collect(c.Follow(t.Context(), all, start))
		require.ErrorContains(t, err, cause)
	}

	untrusted := httptest.NewTLSServer(http.NotFoundHandler())
	defer untrusted.Close()
	c, err := client.New(untrusted.URL, client.Config{})
	require.NoError(t, err)
	_, err = collect(c.Follow(t.Context(), all, start))
	require.ErrorContains(t, err, "certificate")
}

func TestALiveStreamReportsItsGaps(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		live := func(n int64) string { return frameAt(n)[len("id: \n"+cursorAt(n)):] }
		c, _ := scripted(t, client.Config{}, reply{},
			streamOf(live(1)+"event: stream:skipped\ndata: {\"count\":7}\n\n"+live(9)),
			streamOf("event: stream:retry\ndata: {}\n\n"), streamOf(live(12)))
		var got []string
		for env, err := range c.Live(t.Context(), all) {
			if skipped, ok := errors.AsType[*eventhub.SkippedError](err); ok {
				got = append(got, fmt.Sprint("skipped ", skipped.Count))
			} else if _, ok := errors.AsType[*client.ResetError](err); ok {
				got = append(got, "reset")
			} else if assert.NoError(t, err) {
				got = append(got, env.Name())
			}
		}
		assert.Equal(t, []string{"n1", "skipped 7", "n9", "reset", "n12"}, got)
	})
}
