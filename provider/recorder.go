package provider

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"log/slog"
	"math/bits"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/retry"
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
	// Mode is required.
	Mode Mode
	// RecordFailures also records a call that ends in [ErrInvalidRequest] or
	// [ErrContextExceeded], so that playback gives the same deltas and error. Such
	// a recording has no result, and never replaces one that has. Default: only
	// complete answers are recorded.
	RecordFailures bool
	// Logger gets a warning when the store fails. Default: [slog.Default].
	Logger *slog.Logger
}

// Recorder records and replays the calls of any number of providers. It is safe
// for concurrent use. While its store fails, calls wait for it, until their
// context ends or the store is closed.
type Recorder struct {
	// Both fields are fixed by NewRecorder, so a Recorder needs no lock.
	//
	// This file records and replays one call. The rest of the work is in:
	//
	//	hash.go        the hash under which a request is recorded
	//	occurrence.go  the numbering of equal requests, for Wrap
	//	response.go    the stored form of a stream
	//	miss.go        the error for a request that has no recording
	//	recordings.go  listing and deleting
	//	export.go      the file of recordings, which import.go reads back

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
	return &Recorder{store: recordings, config: config}, nil
}

// Mode returns the mode that the Recorder was made with.
func (r *Recorder) Mode() Mode { return r.config.Mode }

// Stream returns p's answer to the request. In [Live] mode it calls p and records
// the answer, and the recording is durable before its [Result] is yielded. In
// [Playback] mode it replays the recording.
//
// Occurrence tells equal requests apart: it is 1 the first time that a run makes
// a request with this [Hash], 2 the second time, and so on. The retry of a call
// that failed keeps its number. [Recorder.Wrap] does the counting for you.
func (r *Recorder) Stream(ctx context.Context, p Provider, request Request, occurrence int) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		if occurrence < 1 {
			yield(nil, invalid.Errorf("the occurrence of a request counts from 1, and is %d", occurrence))
			return
		}
		canonical, err := canonicalize(p.Info(), request)
		if err != nil {
			yield(nil, err)
			return
		}
		call := modelCall{model: p, request: request, canonical: canonical, occurrence: occurrence}
		r.answer(ctx, call, yield)
	}
}

// modelCall is one call that goes through a Recorder.
type modelCall struct {
	model Provider
	// request is what the model is sent, with the tools in the caller's order.
	request    Request
	canonical  canonicalRequest
	occurrence int
}

// key returns the key of the call's recording.
func (c modelCall) key() store.RecordingKey {
	return store.RecordingKey{Hash: c.canonical.hash, Occurrence: int64(c.occurrence)}
}

// providerName returns the name that the call's errors carry.
func (c modelCall) providerName() string { return c.canonical.info.Name }

// answer yields the stream of a call, from where the mode says.
func (r *Recorder) answer(ctx context.Context, call modelCall, yield func(Event, error) bool) {
	if r.config.Mode == Playback {
		r.replay(ctx, call, yield)
	} else {
		r.record(ctx, call, yield)
	}
}

// record calls the model and passes its events on. It holds back the result until
// the recording is saved. If the caller leaves its loop early, nothing is saved.
func (r *Recorder) record(ctx context.Context, call modelCall, yield func(Event, error) bool) {
	var recorded response
	for event, err := range call.model.Stream(ctx, call.request) {
		if err != nil {
			recorded.Failure = newFailure(err)
			if recorded.Failure != nil && r.config.RecordFailures {
				err = errors.Join(err, r.saveFailure(ctx, call, recorded))
			}
			yield(nil, err)
			return
		}
		recorded.add(event)
		if recorded.Result != nil {
			if err := r.save(ctx, call, recorded); err != nil {
				yield(nil, err)
				return
			}
			yield(event, nil)
			return
		}
		if !yield(event, nil) {
			return
		}
	}
	yield(nil, noResultError(call.providerName()))
}

// replay yields the recorded stream of a call, or an [ErrPlaybackMiss].
func (r *Recorder) replay(ctx context.Context, call modelCall, yield func(Event, error) bool) {
	recorded, found, err := r.load(ctx, call.key())
	if err != nil {
		yield(nil, err)
		return
	}
	if !found {
		yield(nil, r.missError(ctx, call))
		return
	}
	if !yieldAll(ctx, yield, recorded.events()...) {
		return
	}
	if recorded.Failure != nil {
		yield(nil, recorded.Failure.toError(call.providerName()))
	}
}

// load returns the response that is recorded under key, and whether there is one.
func (r *Recorder) load(ctx context.Context, key store.RecordingKey) (response, bool, error) {
	// A query cannot name an occurrence, so it asks for the first after the one before.
	query := store.RecordingQuery{
		Hash:  key.Hash,
		After: store.RecordingKey{Hash: key.Hash, Occurrence: key.Occurrence - 1},
		Limit: 1,
	}
	var rows []store.Recording
	err := r.retryStore(ctx, "read a recording", func() error {
		var err error
		rows, err = r.store.Recordings(ctx, query)
		return err
	})
	if err != nil {
		return response{}, false, err
	}
	if len(rows) == 0 || rows[0].RecordingKey != key {
		return response{}, false, nil
	}
	recorded, err := decodeResponse(rows[0])
	return recorded, true, err
}

// save stores the response of a call, in place of any earlier one.
func (r *Recorder) save(ctx context.Context, call modelCall, recorded response) error {
	row, err := newRow(call.canonical, int64(call.occurrence), recorded)
	if err != nil {
		return &Error{Kind: ErrBadResponse, Provider: call.providerName(), Message: "it cannot be recorded", Err: err}
	}
	return r.retryStore(ctx, "record the answer", func() error {
		return r.store.SaveRecordings(ctx, []store.Recording{row})
	})
}

// saveFailure stores a response that ends in an error, unless the call already has
// a recording with a result.
func (r *Recorder) saveFailure(ctx context.Context, call modelCall, recorded response) error {
	earlier, _, err := r.load(ctx, call.key())
	if err != nil {
		return err
	}
	if earlier.Result != nil {
		return nil
	}
	return r.save(ctx, call, recorded)
}

// isPermanent reports whether an error of the store is one that no retry can cure.
var isPermanent = retry.OneOf(eventhub.ErrClosed, eventhub.ErrNotStored, errors.ErrUnsupported)

// retryStore repeats a call to the store until an outage is over, because failing
// would throw away an answer that has been paid for. The action names the call in
// the log and in the error. If ctx has ended, the error matches that of ctx.
func (r *Recorder) retryStore(ctx context.Context, action string, attempt func() error) error {
	policy := retry.Policy{
		Permanent: isPermanent,
		Report: func(ctx context.Context, failed retry.Failure) {
			// Logging only failures 1, 2, 4, 8 and so on keeps a long outage from filling the log.
			isPowerOfTwo := bits.OnesCount(uint(failed.Count)) == 1
			if isPowerOfTwo {
				r.config.Logger.WarnContext(ctx, "provider: the store fails; trying again",
					"to", action, "failures", failed.Count, "error", failed.Err)
			}
		},
	}
	err := policy.Do(ctx, attempt)
	if err == nil {
		return nil
	}
	if ended := ctx.Err(); ended != nil && !errors.Is(err, ended) {
		err = errors.Join(ended, err)
	}
	return fmt.Errorf("provider: cannot %s: %w", action, err)
}
