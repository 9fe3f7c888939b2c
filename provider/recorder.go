package provider

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/store"
)

// Mode says where a [Recorder] gets its answers. The zero Mode is not valid.
type Mode string

// The modes.
const (
	// Live calls the model and records its answer, in place of any earlier one.
	Live Mode = "live"
	// Playback replays recordings, and never calls the model.
	Playback Mode = "playback"
)

// RecorderConfig configures a [Recorder].
type RecorderConfig struct {
	// Mode has no default.
	Mode Mode
	// RecordFailures also records a call that ends in [ErrInvalidRequest] or
	// [ErrContextExceeded], so that playback gives the same deltas and error. Such
	// a recording has no result, and never replaces one that has. Default: only
	// complete answers are recorded.
	RecordFailures bool
	// Logger hears when the store fails. Default: [slog.Default].
	Logger *slog.Logger
}

// Recorder records and replays the calls of any number of providers. It is safe
// for concurrent use. While its store fails, calls wait for it, until their
// context ends or the store is closed.
type Recorder struct {
	store  store.Recordings
	config RecorderConfig
}

// NewRecorder returns a Recorder that keeps its recordings in log.
func NewRecorder(log eventhub.Store, config RecorderConfig) (*Recorder, error) {
	if config.Mode != Live && config.Mode != Playback {
		return nil, invalid.Errorf("the provider mode is %q; set it to %q or %q", config.Mode, Live, Playback)
	}
	recordings, err := storage.As[store.Recordings](log)
	if err != nil {
		return nil, err
	}
	config.Logger = cmp.Or(config.Logger, slog.Default())
	return &Recorder{recordings, config}, nil
}

// Mode returns the mode that the Recorder was made with.
func (r *Recorder) Mode() Mode { return r.config.Mode }

// Stream is p's Stream, recorded or replayed. A recording is durable before its
// [Result] is yielded.
//
// Occurrence tells equal requests apart: it is 1 the first time that a run makes
// a request with this [Hash], 2 the second time, and so on. The retry of a call
// that failed keeps its number. [Recorder.Wrap] does the counting for you.
func (r *Recorder) Stream(ctx context.Context, p Provider, request Request, occurrence int) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		asked, err := newQuestion(p.Info(), request)
		if occurrence < 1 {
			err = invalid.Errorf("the occurrence of a request counts from 1, and is %d", occurrence)
		}
		if err != nil {
			yield(nil, err)
			return
		}
		r.answer(ctx, p, request, asked, occurrence, yield)
	}
}

func (r *Recorder) answer(ctx context.Context, p Provider, request Request, asked question, occurrence int, yield func(Event, error) bool) {
	key := store.RecordingKey{Hash: asked.hash, Occurrence: int64(occurrence)}
	if r.config.Mode == Playback {
		r.play(ctx, asked, key, yield)
		return
	}
	var got response
	for event, err := range p.Stream(ctx, request) {
		if err != nil {
			if got.Failure = newFailure(err); got.Failure != nil && r.config.RecordFailures {
				err = errors.Join(err, r.saveFailure(ctx, asked, key, got))
			}
			yield(nil, err)
			return
		}
		if got.add(event); got.Result != nil {
			if err = r.save(ctx, asked, key, got); err != nil {
				event = nil
			}
			yield(event, err)
			return
		}
		if !yield(event, nil) {
			return
		}
	}
	yield(nil, noResult(asked.info.Name))
}

func (r *Recorder) play(ctx context.Context, asked question, key store.RecordingKey, yield func(Event, error) bool) {
	got, found, err := r.load(ctx, key)
	if err == nil && !found {
		err = r.miss(ctx, asked, key)
	}
	if err != nil {
		yield(nil, err)
		return
	}
	if replay(ctx, yield, got.events()...) && got.Failure != nil {
		yield(nil, got.Failure.error(asked.info.Name))
	}
}

func (r *Recorder) load(ctx context.Context, key store.RecordingKey) (got response, found bool, err error) {
	var rows []store.Recording
	before := store.RecordingKey{Hash: key.Hash, Occurrence: key.Occurrence - 1}
	err = r.insist(ctx, "read a recording", func() (err error) {
		rows, err = r.store.Recordings(ctx, store.RecordingQuery{Hash: key.Hash, After: before, Limit: 1})
		return err
	})
	if err != nil || len(rows) == 0 || rows[0].RecordingKey != key {
		return got, false, err
	}
	got, err = storedResponse(rows[0])
	return got, true, err
}

func (r *Recorder) save(ctx context.Context, asked question, key store.RecordingKey, got response) error {
	row, err := newRow(asked, key.Occurrence, got)
	if err != nil {
		return &Error{Kind: ErrBadResponse, Provider: asked.info.Name, Message: "it cannot be recorded", Err: err}
	}
	return r.insist(ctx, "record the answer", func() error { return r.store.SaveRecordings(ctx, []store.Recording{row}) })
}

func (r *Recorder) saveFailure(ctx context.Context, asked question, key store.RecordingKey, got response) error {
	earlier, _, err := r.load(ctx, key)
	if err != nil || earlier.Result != nil {
		return err
	}
	return r.save(ctx, asked, key, got)
}

// insist waits out an outage of the store, because failing would throw away an
// answer that has been paid for.
func (r *Recorder) insist(ctx context.Context, what string, try func() error) error {
	for failures := 1; ; failures++ {
		err := try()
		switch {
		case err == nil:
			return nil
		case ctx.Err() != nil:
			return fmt.Errorf("provider: cannot %s: %w", what, errors.Join(ctx.Err(), err))
		case errors.Is(err, eventhub.ErrClosed), errors.Is(err, eventhub.ErrNotStored), errors.Is(err, errors.ErrUnsupported):
			return fmt.Errorf("provider: cannot %s: %w", what, err)
		case failures&(failures-1) == 0:
			r.config.Logger.WarnContext(ctx, "provider: the store fails; trying again", "to", what, "failures", failures, "error", err)
		}
		if backoff.Sleep(ctx, backoff.Delay(failures, 20*time.Millisecond, 5*time.Second)) != nil {
			return fmt.Errorf("provider: cannot %s: %w: %w", what, ctx.Err(), err)
		}
	}
}

// Wrap returns p behind the Recorder, counting occurrences from 1. Wrap anew for
// each run. Only a call that reaches its result uses up a number.
func (r *Recorder) Wrap(p Provider) Provider {
	return &counting{Provider: p, recorder: r, counts: map[string]*count{}}
}

type counting struct {
	Provider
	recorder *Recorder

	mu     sync.Mutex
	counts map[string]*count
}

// count hands out the occurrences of one request.
type count struct {
	last     int
	returned []int // by calls that gave no result
}

func (c *counting) Stream(ctx context.Context, request Request) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		asked, err := newQuestion(c.Info(), request)
		if err != nil {
			yield(nil, err)
			return
		}
		occurrence := c.take(asked.hash)
		settled := false
		settle := func(used bool) {
			if !settled && !used {
				c.giveBack(asked.hash, occurrence)
			}
			settled = true
		}
		defer settle(false)
		c.recorder.answer(ctx, c.Provider, request, asked, occurrence, func(event Event, err error) bool {
			// Before yielding, since the caller may retry from inside its loop.
			if _, complete := event.(Result); complete || err != nil {
				settle(complete)
			}
			return yield(event, err)
		})
	}
}

func (c *counting) take(hash string) (occurrence int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	n := c.counts[hash]
	if n == nil {
		n = new(count)
		c.counts[hash] = n
	}
	if len(n.returned) > 0 {
		occurrence, n.returned = n.returned[0], n.returned[1:]
		return occurrence
	}
	n.last++
	return n.last
}

func (c *counting) giveBack(hash string, occurrence int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	n := c.counts[hash]
	n.returned = append(n.returned, occurrence)
	slices.Sort(n.returned)
}
