package workflow

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/internal/serving/lease"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/store"
)

// Config sets up a [Runtime]. A limit or a duration that is not positive takes its default.
type Config struct {
	// Mode is required. [provider.Live] calls the models and records their answers
	// in the hub's store, and [provider.Playback] replays those and calls none.
	Mode provider.Mode
	// LeaseTTL is how long the runs of a process that has died wait for another.
	// Default: 15 s.
	LeaseTTL time.Duration
	// MaxRuns limits the runs in this runtime's memory. Default: 10,000.
	MaxRuns int
}

// Runtime owns the runs of one process. It is safe for concurrent use. The methods
// that take a session work on any run in the store, whichever process owns it, and
// only Resume needs the workflow's code.
type Runtime struct {
	hub      *eventhub.Hub
	config   Config
	leases   store.Leases
	recorder *provider.Recorder
	serving  atomic.Int32

	// life ends when Close begins, and writes when it gives up.
	life, writes context.Context
	stop, giveUp context.CancelCauseFunc

	mu        sync.Mutex
	programs  map[string]*program
	providers map[provider.Info]*ProviderStatus
	runs      map[*run]struct{}
	sessions  map[string]int // how many of runs each has
}

// program is a workflow without its types.
type program struct {
	name       string
	checkInput func(eventhub.Value) error
	load       func(*progress, eventhub.Value, func(int64) (eventhub.Value, error)) (machine, error)
}

// NewRuntime returns a runtime on a hub that has a store. Close it before the hub.
func NewRuntime(hub *eventhub.Hub, config Config) (*Runtime, error) {
	if hub == nil {
		return nil, invalid.Errorf("the hub is nil")
	}
	config.LeaseTTL, config.MaxRuns = positiveOr(config.LeaseTTL, lease.DefaultTTL), positiveOr(config.MaxRuns, 10_000)
	rt := &Runtime{
		hub: hub, config: config,
		programs: map[string]*program{}, providers: map[provider.Info]*ProviderStatus{},
		runs: map[*run]struct{}{}, sessions: map[string]int{},
	}
	var err error
	if rt.leases, err = storage.As[store.Leases](hub.Store()); err != nil {
		return nil, err
	}
	if rt.recorder, err = provider.NewRecorder(hub.Store(), provider.RecorderConfig{Mode: config.Mode, RecordFailures: true, Logger: hub.Logger()}); err != nil {
		return nil, err
	}
	rt.life, rt.stop = context.WithCancelCause(context.Background())
	rt.writes, rt.giveUp = context.WithCancelCause(context.Background())
	return rt, nil
}

func positiveOr[N int | time.Duration](value, fallback N) N { return cmp.Or(max(value, 0), fallback) }

func newSession() string { return uuid.Must(uuid.NewV7()).String() }

// Hub returns the runtime's hub.
func (rt *Runtime) Hub() *eventhub.Hub { return rt.hub }

// Recorder returns what records and replays the runtime's calls of models.
func (rt *Runtime) Recorder() *provider.Recorder { return rt.recorder }

// Close interrupts the runs and gives them up, without failing them, so that
// [Runtime.Serve] goes on with them in another process or after a restart. It
// waits for their last events as long as ctx allows, and says if any were not stored.
func (rt *Runtime) Close(ctx context.Context) (err error) {
	defer rt.giveUp(errSuspended)
	rt.mu.Lock()
	rt.stop(errClosed)
	runs := slices.Collect(maps.Keys(rt.runs))
	rt.mu.Unlock()
	for _, r := range runs {
		r.cancel(errSuspended)
	}
	for _, r := range runs {
		select {
		case <-r.done:
			if err == nil && r.unstored != nil {
				err = r.err
			}
		case <-ctx.Done():
			return fmt.Errorf("workflow: the run %q has not stopped: %w", r.session, context.Cause(ctx))
		}
	}
	return err
}

func (rt *Runtime) admit(r *run) error {
	rt.mu.Lock()
	defer rt.mu.Unlock()
	if len(rt.runs) >= rt.config.MaxRuns {
		return fmt.Errorf("%w: the limit is %d (Config.MaxRuns)", ErrTooManyRuns, rt.config.MaxRuns)
	}
	if rt.life.Err() == nil {
		rt.runs[r] = struct{}{}
		rt.sessions[r.session]++
	}
	return context.Cause(rt.life)
}

func (rt *Runtime) dismiss(r *run) {
	rt.mu.Lock()
	defer rt.mu.Unlock()
	delete(rt.runs, r)
	if rt.sessions[r.session]--; rt.sessions[r.session] == 0 {
		delete(rt.sessions, r.session)
	}
}

func (rt *Runtime) owns(session string) bool {
	rt.mu.Lock()
	defer rt.mu.Unlock()
	return rt.sessions[session] > 0
}

func (rt *Runtime) register(code *program, providers []provider.Info) error {
	rt.mu.Lock()
	defer rt.mu.Unlock()
	if rt.programs[code.name] != nil {
		return invalid.Errorf("the runtime has a workflow named %q already", code.name)
	}
	rt.programs[code.name] = code
	for _, info := range providers {
		rt.providers[info] = cmp.Or(rt.providers[info], &ProviderStatus{Info: info})
	}
	return nil
}

func (rt *Runtime) program(name string) (*program, error) {
	rt.mu.Lock()
	defer rt.mu.Unlock()
	if code := rt.programs[name]; code != nil {
		return code, nil
	}
	return nil, storage.NotFound("workflow", name)
}

// ProviderStatus is how the calls of one model have gone in this process.
type ProviderStatus struct {
	provider.Info
	Calls    int64 `json:"calls"`
	Failures int64 `json:"failures"`
	// Error is that of the last call, or "" if it succeeded.
	Error string `json:"error,omitempty"`
}

// Providers returns the status of each model that a workflow uses, sorted. It calls none.
func (rt *Runtime) Providers() (list []ProviderStatus) {
	rt.mu.Lock()
	defer rt.mu.Unlock()
	for _, status := range rt.providers {
		list = append(list, *status)
	}
	slices.SortFunc(list, func(a, b ProviderStatus) int { return cmp.Compare(a.String(), b.String()) })
	return list
}

func (rt *Runtime) countCall(info provider.Info, err error) {
	rt.mu.Lock()
	defer rt.mu.Unlock()
	if status := rt.providers[info]; status != nil {
		if status.Calls, status.Error = status.Calls+1, ""; err != nil {
			status.Failures, status.Error = status.Failures+1, errorText(err)
		}
	}
}

// Start is [Workflow.Start] for a workflow known by its name. The input must fit
// its type, with no member to spare.
func (rt *Runtime) Start(ctx context.Context, workflow string, input eventhub.Value, options ...Option) (session string, _ error) {
	code, err := rt.program(workflow)
	if err != nil {
		return "", err
	}
	r, err := rt.start(ctx, code, input, newOptions(options, true))
	if err != nil {
		return "", err
	}
	return r.session, r.awaitBeginning(ctx)
}

// Resume is [Workflow.Resume] in the background. It returns once the run is under
// way, or [ErrEnded] for one that has completed.
func (rt *Runtime) Resume(ctx context.Context, session string, options ...Option) error {
	r, err := rt.resume(ctx, session, newOptions(options, true), true)
	if err != nil {
		return err
	}
	return r.awaitBeginning(ctx)
}

func (r *run) awaitBeginning(ctx context.Context) error {
	select {
	case <-r.begun:
	case <-r.done:
		if !r.committed && !errors.Is(r.err, errParked) {
			return r.err
		}
	case <-ctx.Done():
		return fmt.Errorf("workflow: the run %q may still begin: %w", r.session, context.Cause(ctx))
	}
	return nil
}
