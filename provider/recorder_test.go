package provider_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"log/slog"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/store"
)

func says(texts ...string) *provider.Scripted {
	var replies []provider.Reply
	for _, text := range texts {
		replies = append(replies, provider.Reply{Text: text})
	}
	return provider.Script(replies...)
}

func TestRecorderNeedsAModeAndAStore(t *testing.T) {
	for _, mode := range []provider.Mode{"", "replay"} {
		_, err := provider.NewRecorder(eventhub.NewMemoryStore(), provider.RecorderConfig{Mode: mode})
		require.ErrorIs(t, err, eventhub.ErrInvalid)
	}
	_, err := provider.NewRecorder(nil, provider.RecorderConfig{Mode: provider.Live})
	require.ErrorIs(t, err, eventhub.ErrNoStore)
	_, err = provider.NewRecorder(struct{ eventhub.Store }{}, provider.RecorderConfig{Mode: provider.Live})
	require.ErrorIs(t, err, errors.ErrUnsupported)
	live := recorder(t, eventhub.NewMemoryStore(), provider.Live)
	require.ErrorIs(t, read(t, live.Stream(t.Context(), says("a"), ask("hi"), 0)).Err, eventhub.ErrInvalid)
}

func TestSameRequestTwiceGetsItsOwnAnswers(t *testing.T) {
	store := openStore(t)
	p := recorder(t, store, provider.Live).Wrap(provider.Script(
		provider.Reply{Text: "hea", Err: provider.ErrNetwork}, provider.Reply{Text: "heads"}, provider.Reply{Text: "left early"}, provider.Reply{Text: "tails"}))
	for _, err := range p.Stream(t.Context(), ask("flip")) {
		if err != nil {
			assert.Equal(t, "heads", read(t, p.Stream(t.Context(), ask("flip"))).Text)
		}
	}
	for _, err := range p.Stream(t.Context(), ask("flip")) {
		require.NoError(t, err)
		break
	}
	assert.Equal(t, "tails", read(t, p.Stream(t.Context(), ask("flip"))).Text)

	unused, playback := provider.Script(), recorder(t, store, provider.Playback)
	for range 2 {
		p = playback.Wrap(unused)
		assert.Equal(t, "heads", read(t, p.Stream(t.Context(), ask("flip"))).Text)
		assert.Equal(t, "tails", read(t, p.Stream(t.Context(), ask("flip"))).Text)
		err := read(t, p.Stream(t.Context(), ask("flip"))).Err
		require.ErrorIs(t, err, provider.ErrPlaybackMiss)
		require.ErrorContains(t, err, "This is occurrence 3 of that request in the run; it has 2 recorded")
	}
	assert.Equal(t, "tails", read(t, playback.Stream(t.Context(), unused, ask("flip"), 2)).Text)
	assert.Empty(t, unused.Requests())
}

func TestConcurrentEqualRequestsAreAllRecorded(t *testing.T) {
	live := recorder(t, eventhub.NewMemoryStore(), provider.Live)
	p := live.Wrap(provider.ScriptFunc(func(provider.Request) provider.Reply { return provider.Reply{Text: "a b"} }))
	var calls sync.WaitGroup
	for range 100 {
		calls.Go(func() {
			_, err := provider.Collect(p.Stream(t.Context(), ask("hi")))
			assert.NoError(t, err)
		})
	}
	calls.Wait()
	all := list(t, live)
	require.Len(t, all, 100)
	assert.Equal(t, 100, all[99].Occurrence)
}

func TestMissSaysWhatWasAskedAndWhatDiffers(t *testing.T) {
	store := eventhub.NewMemoryStore()
	miss := func(request provider.Request, occurrence int) string {
		err := read(t, recorder(t, store, provider.Playback).Stream(t.Context(), says(), request, occurrence)).Err
		require.ErrorIs(t, err, provider.ErrPlaybackMiss)
		_, retry := provider.Retryable(err)
		assert.False(t, retry)
		return err.Error()
	}
	assert.Contains(t, miss(ask("Hello\n"), 1), `model "script" was asked "Hello\n"`)
	assert.Contains(t, miss(ask("Hello"), 1), "no recordings at all")

	live := recorder(t, store, provider.Live)
	const prompt = "Write a long and friendly summary of the news of %s, please."
	for i := range 150 {
		require.NoError(t, read(t, live.Stream(t.Context(), says("a"), ask(fmt.Sprint("Write poem ", i)), 1)).Err)
	}
	recorded := ask(fmt.Sprintf(prompt, "Monday"))
	require.NoError(t, read(t, live.Stream(t.Context(), says("a"), recorded, 2)).Err)
	assert.Contains(t, miss(recorded, 1), "This is occurrence 1")

	changed := ask(fmt.Sprintf(prompt, "Friday"))
	changed.Options.MaxTokens = 5
	assert.Contains(t, miss(changed, 1), hash(t, changed))
	assert.Contains(t, miss(changed, 1), hash(t, recorded)+`: messages[0].parts[0].text is …"mary of the news of Friday, please." and was `+
		`…"mary of the news of Monday, please."; options.maxTokens is 5 and was absent`)
}

// flaky is a store whose recordings can be out of reach.
type flaky struct {
	*eventhub.MemoryStore
	down atomic.Bool
}

var errDown = errors.New("the store is down")

func (f *flaky) SaveRecordings(ctx context.Context, rows []store.Recording) error {
	if f.down.Load() {
		return errDown
	}
	return f.MemoryStore.SaveRecordings(ctx, rows)
}

func TestResultWaitsUntilItIsRecorded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := &flaky{MemoryStore: eventhub.NewMemoryStore()}
		store.down.Store(true)
		live, model := recorder(t, store, provider.Live), says("one", "two", "three")

		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		got := read(t, live.Stream(ctx, model, ask("hi"), 1))
		assert.Equal(t, "one", got.Text)
		require.ErrorIs(t, got.Err, errDown)
		require.ErrorIs(t, got.Err, context.DeadlineExceeded)

		time.AfterFunc(time.Hour, func() { store.down.Store(false) })
		stored := 0
		for event, err := range live.Stream(t.Context(), model, ask("hi"), 1) {
			require.NoError(t, err)
			if _, ok := event.(provider.Result); ok {
				stored = len(list(t, live))
			}
		}
		assert.Equal(t, 1, stored)

		require.NoError(t, store.Close())
		require.ErrorIs(t, read(t, live.Stream(t.Context(), model, ask("hi"), 1)).Err, eventhub.ErrClosed)
	})
}

func TestAnOutageIsLoggedEverMoreRarely(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		failing := &flaky{MemoryStore: eventhub.NewMemoryStore()}
		failing.down.Store(true)
		var logged strings.Builder
		live, err := provider.NewRecorder(failing, provider.RecorderConfig{
			Mode:   provider.Live,
			Logger: slog.New(slog.NewTextHandler(&logged, nil)),
		})
		require.NoError(t, err)

		// A minute has room for 16 to 31 attempts. The cause must not hide the context's error.
		ctx, cancel := context.WithTimeoutCause(t.Context(), time.Minute, errors.New("out of time"))
		defer cancel()
		err = read(t, live.Stream(ctx, says("one"), ask("hi"), 1)).Err
		require.ErrorContains(t, err, "provider: cannot record the answer: ")
		require.ErrorIs(t, err, errDown)
		require.ErrorIs(t, err, context.DeadlineExceeded)

		counts := regexp.MustCompile(`failures=\d+`).FindAllString(logged.String(), -1)
		assert.Equal(t, []string{"failures=1", "failures=2", "failures=4", "failures=8", "failures=16"}, counts)
	})
}

func TestRecordedFailureNeverReplacesAnAnswer(t *testing.T) {
	store := eventhub.NewMemoryStore()
	live, err := provider.NewRecorder(store, provider.RecorderConfig{Mode: provider.Live, RecordFailures: true})
	require.NoError(t, err)
	after := func(reply provider.Reply) error {
		require.ErrorIs(t, read(t, live.Stream(t.Context(), provider.Script(reply), ask("hi"), 1)).Err, reply.Err)
		return read(t, recorder(t, store, provider.Playback).Stream(t.Context(), says(), ask("hi"), 1)).Err
	}
	require.ErrorIs(t, after(provider.Reply{Err: provider.ErrRateLimited}), provider.ErrPlaybackMiss)
	require.ErrorIs(t, after(provider.Reply{Err: provider.ErrContextExceeded}), provider.ErrContextExceeded)
	require.NoError(t, after(provider.Reply{Text: "fine"}))
	require.NoError(t, after(provider.Reply{Err: provider.ErrContextExceeded}))
}

type mute struct{ provider.Provider }

func (mute) Stream(context.Context, provider.Request) iter.Seq2[provider.Event, error] {
	return func(yield func(provider.Event, error) bool) { yield(provider.TextDelta{Delta: "a"}, nil) }
}

func TestStreamWithoutAResultIsAnError(t *testing.T) {
	live := recorder(t, eventhub.NewMemoryStore(), provider.Live)
	require.ErrorIs(t, read(t, live.Stream(t.Context(), mute{says()}, ask("hi"), 1)).Err, provider.ErrBadResponse)
	assert.Empty(t, list(t, live))
	_, err := provider.Collect(mute{}.Stream(t.Context(), ask("hi")))
	require.ErrorIs(t, err, provider.ErrBadResponse)
}

func TestRecordingsCanBeListedReadAndDeleted(t *testing.T) {
	ctx, live := t.Context(), recorder(t, openStore(t), provider.Live)
	p := live.Wrap(says("1", "2", "3"))
	for _, prompt := range []string{"a", "a", "b"} {
		require.NoError(t, read(t, p.Stream(ctx, ask(prompt))).Err)
	}
	all := list(t, live)
	require.Len(t, all, 3)
	assert.Equal(t, provider.Recording{Key: all[0].Key, Provider: "scripted", Model: "script", Created: all[0].Created}, all[0])
	page, err := live.List(ctx, all[0].Key, 1)
	require.NoError(t, err)
	assert.Equal(t, all[1:2], page)

	both, err := live.Get(ctx, hash(t, ask("a")))
	require.NoError(t, err)
	require.Len(t, both, 2)
	var request provider.Request
	require.NoError(t, both[1].Request.Decode(&request))
	assert.Equal(t, ask("a"), request)
	assert.Contains(t, both[1].Response.String(), `{"text":"2"}`)

	require.NoError(t, live.Delete(ctx, both[0].Hash))
	for _, missing := range []string{both[0].Hash, "", "\x00"} {
		_, err = live.Get(ctx, missing)
		require.ErrorIs(t, err, eventhub.ErrNotFound)
		require.ErrorIs(t, live.Delete(ctx, missing), eventhub.ErrNotFound)
	}
	assert.Len(t, list(t, live), 1)
}

func TestDamagedRecordingIsNamed(t *testing.T) {
	memory, sum := eventhub.NewMemoryStore(), hash(t, ask("a"))
	row := store.Recording{RecordingKey: store.RecordingKey{Hash: sum, Occurrence: 1}, Request: "{}", Response: `{"events":[`}
	require.NoError(t, memory.SaveRecordings(t.Context(), []store.Recording{row}))
	playback := recorder(t, memory, provider.Playback)
	_, err := playback.Get(t.Context(), sum)
	for _, err := range []error{err, playback.Export(t.Context(), io.Discard), read(t, playback.Stream(t.Context(), says(), ask("a"), 1)).Err} {
		require.ErrorContains(t, err, sum+" is damaged")
	}
	require.NoError(t, playback.Delete(t.Context(), sum))
}
