package workflow

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/defaults"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/retry"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/internal/serving/lease"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/store"
)

const defaultMaxRuns = 10_000

// Config sets up a [Runtime]. A limit or a duration that is not positive takes its default.
type Config struct {
	// Mode is required. [provider.Live] calls the models and records their answers
	// in the hub's store, and [provider.Playback] replays those and calls none.
	Mode provider.Mode
	// LeaseTTL is how long the runs of a process that has died wait before another
	// process can take them over. Default: 15 s.
	LeaseTTL time.Duration
	// MaxRuns limits the runs in this runtime's memory. Default: 10,000.
	MaxRuns int
}

// Runtime owns the runs of one process. It is safe for concurrent use. The methods
// that take a session work on any run in the store, whichever process owns it. Of
// those, only Resume and TakeOver need the workflow's code.
type Runtime struct {
	// The comment on the type run, in run.go, is the map of how a run works.

	hub        *eventhub.Hub
	config     Config
	leases     store.Leases
	recorder   *provider.Recorder
	storeRetry retry.Policy
	// servers counts the calls of Serve that are under way.
	servers atomic.Int32

	// openCtx ends when Close begins. That happens under mu, so no run is added after
	// Close has listed them.
	openCtx    context.Context
	beginClose context.CancelCauseFunc
	// writeCtx ends when Close returns, which aborts the commits that are still waiting.
	writeCtx    context.Context
	abortWrites context.CancelCauseFunc

	// mu guards the maps below and the statuses in providers.
	mu        sync.Mutex
	workflows map[string]*anyWorkflow
	providers map[provider.Info]*ProviderStatus
	// runs has each run from before it takes its lease until after it has released it.
	runs map[*run]struct{}
	// sessions counts the runs of each session. Several may be competing for its lease.
	sessions map[string]int
}

// anyWorkflow is a workflow with its type parameters hidden, as a runtime holds it.
type anyWorkflow struct {
	name       string
	checkInput func(eventhub.Value) error
	newEngine  func(*progress, eventhub.Value, stateReader) (anyEngine, error)
}

// NewRuntime returns a runtime on a hub that has a store. Close it before the hub.
func NewRuntime(hub *eventhub.Hub, config Config) (*Runtime, error) {
	if hub == nil {
		return nil, invalid.Errorf("the hub is nil")
	}
	config.LeaseTTL = defaults.PositiveOr(config.LeaseTTL, lease.DefaultTTL)
	config.MaxRuns = defaults.PositiveOr(config.MaxRuns, defaultMaxRuns)

	leases, err := storage.As[store.Leases](hub.Store())
	if err != nil {
		return nil, err
	}
	recorder, err := provider.NewRecorder(hub.Store(), provider.RecorderConfig{
		Mode:           config.Mode,
		RecordFailures: true,
		Logger:         hub.Logger(),
	})
	if err != nil {
		return nil, err
	}

	rt := &Runtime{
		hub:        hub,
		config:     config,
		leases:     leases,
		recorder:   recorder,
		storeRetry: newStoreRetry(hub),
		workflows:  map[string]*anyWorkflow{},
		providers:  map[provider.Info]*ProviderStatus{},
		runs:       map[*run]struct{}{},
		sessions:   map[string]int{},
	}
	rt.openCtx, rt.beginClose = context.WithCancelCause(context.Background())
	rt.writeCtx, rt.abortWrites = context.WithCancelCause(context.Background())
	return rt, nil
}

// newSession returns the session for a run whose caller has named none.
func newSession() string { return uuid.Must(uuid.NewV7()).String() }

// Hub returns the runtime's hub.
func (rt *Runtime) Hub() *eventhub.Hub { return rt.hub }

// Recorder returns the recorder through which the runtime's agents call their models.
func (rt *Runtime) Recorder() *provider.Recorder { return rt.recorder }

// Start is [Workflow.Start] for a workflow known by its name. The input must decode
// into the workflow's input type, and have no member that the type lacks.
func (rt *Runtime) Start(
	ctx context.Context, workflow string, input eventhub.Value, options ...Option,
) (session string, err error) {
	wf, err := rt.findWorkflow(workflow)
	if err != nil {
		return "", err
	}
	r, err := rt.start(ctx, wf, input, backgroundOptions(options))
	if err != nil {
		return "", err
	}
	return r.session, r.awaitBegun(ctx)
}

// Resume is [Workflow.Resume] in the background. It returns once the run is under
// way, or [ErrEnded] for one that has completed.
func (rt *Runtime) Resume(ctx context.Context, session string, options ...Option) error {
	r, err := rt.resume(ctx, session, backgroundOptions(options), onRequest)
	if err != nil {
		return err
	}
	return r.awaitBegun(ctx)
}

// Close interrupts the runs and gives them up, without failing them, so that
// [Runtime.Serve] goes on with them in another process or after a restart. It waits
// for their last events as long as ctx allows, and returns an error if any were not
// stored.
func (rt *Runtime) Close(ctx context.Context) error {
	defer rt.abortWrites(errSuspended)

	rt.mu.Lock()
	rt.beginClose(errClosed)
	runs := slices.Collect(maps.Keys(rt.runs))
	rt.mu.Unlock()

	for _, r := range runs {
		r.cancel(errSuspended)
	}
	var firstErr error
	for _, r := range runs {
		select {
		case <-r.done:
			if firstErr == nil && r.result.storeErr != nil {
				firstErr = r.result.err
			}
		case <-ctx.Done():
			return fmt.Errorf("workflow: the run %q has not stopped: %w", r.session, context.Cause(ctx))
		}
	}
	return firstErr
}

// addRun registers a run, unless the runtime is full or closing.
func (rt *Runtime) addRun(r *run) error {
	rt.mu.Lock()
	defer rt.mu.Unlock()
	if len(rt.runs) >= rt.config.MaxRuns {
		return fmt.Errorf("%w: the limit is %d (Config.MaxRuns)", ErrTooManyRuns, rt.config.MaxRuns)
	}
	if err := context.Cause(rt.openCtx); err != nil {
		return err
	}
	rt.runs[r] = struct{}{}
	rt.sessions[r.session]++
	return nil
}

func (rt *Runtime) removeRun(r *run) {
	rt.mu.Lock()
	defer rt.mu.Unlock()
	delete(rt.runs, r)
	rt.sessions[r.session]--
	if rt.sessions[r.session] == 0 {
		delete(rt.sessions, r.session)
	}
}

// hasRun reports whether this runtime owns a session's run, or is trying to.
func (rt *Runtime) hasRun(session string) bool {
	rt.mu.Lock()
	defer rt.mu.Unlock()
	return rt.sessions[session] > 0
}

// addWorkflow registers a workflow and the models that it uses.
func (rt *Runtime) addWorkflow(wf *anyWorkflow, providers []provider.Info) error {
	rt.mu.Lock()
	defer rt.mu.Unlock()
	if rt.workflows[wf.name] != nil {
		return invalid.Errorf("the runtime has a workflow named %q already", wf.name)
	}
	rt.workflows[wf.name] = wf
	for _, info := range providers {
		if rt.providers[info] == nil {
			rt.providers[info] = &ProviderStatus{Info: info}
		}
	}
	return nil
}

func (rt *Runtime) findWorkflow(name string) (*anyWorkflow, error) {
	rt.mu.Lock()
	defer rt.mu.Unlock()
	if wf := rt.workflows[name]; wf != nil {
		return wf, nil
	}
	return nil, storage.NotFound("workflow", name)
}
