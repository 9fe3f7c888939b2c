package agui

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
	"github.com/eventhub-go/eventhub/workflow"
)

// runs is the workflow without its types.
type runs struct {
	rt                *workflow.Runtime
	hub               *eventhub.Hub
	name              string
	input             func(context.Context, Input) (eventhub.Value, error)
	resume            func(context.Context, string, workflow.Option) error
	pauseOnDisconnect bool
}

func newRuns[I, S any](w *workflow.Workflow[I, S], config Config[I]) *runs {
	return &runs{
		rt: w.Runtime(), hub: w.Runtime().Hub(), name: w.Name(), pauseOnDisconnect: config.PauseOnDisconnect,
		input: func(ctx context.Context, in Input) (eventhub.Value, error) {
			input, err := config.Input(ctx, in)
			return eventhub.ValueOf(input), err
		},
		resume: func(ctx context.Context, session string, option workflow.Option) error {
			_, err := w.Resume(ctx, session, option)
			return err
		},
	}
}

// exchange is one request and its response.
type exchange struct {
	*runs
	*request
	stream *httpio.Stream
	grant  httpapi.Grant
	tenant string

	run, session string
	from         int64 // the position up to which the client has seen the run
}

func (rs *runs) serve(w http.ResponseWriter, r *http.Request, grant httpapi.Grant) error {
	req, err := readRequest(r)
	if err != nil {
		return err
	}
	stream, err := httpio.OpenStream(w, r) // first, so that no run starts which cannot be shown
	if err != nil {
		return err
	}
	defer stream.Close()
	ctx := stream.Context()
	x := &exchange{runs: rs, request: req, stream: stream, grant: grant, tenant: eventhub.TenantOf(ctx)}
	follow, err := x.prepare(ctx)
	early := err != nil || x.respond(ctx, follow)
	if early && x.pauseOnDisconnect && x.session != "" && clientLeft(ctx) {
		x.pause(ctx)
	}
	if errors.Is(err, workflow.ErrTooManyRuns) {
		return &httpapi.Problem{Status: http.StatusServiceUnavailable, Code: "busy", Detail: err.Error()}
	}
	if err != nil && ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

// prepare does what the request asks, and reports whether there is a run to follow.
func (x *exchange) prepare(ctx context.Context) (follow bool, _ error) {
	if len(x.Resume) == 0 {
		return true, x.start(ctx)
	}
	at := x.Resume[0].id.place
	stored, err := x.find(ctx, at.run)
	if !slices.ContainsFunc(x.Resume, func(e resumeEntry) bool { return e.Status == statusCancelled }) {
		if x.from = at.position; err == nil {
			err = x.answer(ctx, stored)
		}
		return true, err
	}
	// A client can do nothing else with a thread until it is rid of its interrupts,
	// so it may cancel them whatever has become of their run.
	if err = unless(err, errTaken); err == nil {
		err = x.abandon(ctx, stored)
	}
	if err != nil || promptKey(x.Input) == at.prompt {
		return false, err
	}
	return true, x.start(ctx) // the user has written a message instead of an answer
}

// find turns to the session of one of the thread's runs, and returns it, or the
// zero Session if the log has none.
func (x *exchange) find(ctx context.Context, run string) (eventhub.Session, error) {
	x.run, x.session = run, ""
	session := sessionName(x.name, x.tenant, x.ThreadID, run)
	if _, err := x.grant.Confine(eventhub.Filter{Session: session}); err != nil {
		return eventhub.Session{}, err
	}
	stored, err := x.hub.Session(ctx, session)
	switch {
	case errors.Is(err, eventhub.ErrNotFound):
	case err != nil:
		return stored, err
	case stored.Tenant != x.tenant || stored.Workflow != x.name:
		return eventhub.Session{}, errTaken
	}
	x.session = session
	return stored, nil
}

func isPruned(stored eventhub.Session) bool { return stored.Events < stored.Position }

var (
	errPruned = fmt.Errorf("%w: retention has removed the start of this run", eventhub.ErrCursorPruned)
	// errTaken is the doing of somebody who can name sessions in some other way.
	errTaken = &httpapi.Problem{Status: http.StatusConflict, Code: "session-taken", Detail: "this run's session is in other use; start another run"}
)

// start starts the request's run, unless an earlier copy of the request has.
func (x *exchange) start(ctx context.Context) error {
	stored, err := x.find(ctx, runKey(x.Input))
	switch {
	case err != nil:
		return err
	case isPruned(stored):
		return errPruned
	case stored.ID != "":
		return x.takeOver(ctx)
	}
	input, err := x.input(ctx, x.Input)
	if err == nil {
		_, err = x.rt.Start(ctx, x.name, input, workflow.WithSession(x.session))
	}
	if errors.Is(err, workflow.ErrExists) {
		_, err = x.find(ctx, x.run)
	}
	return err
}

// takeOver sees to it that a run which can go on has an owner, if this node has room.
func (x *exchange) takeOver(ctx context.Context) error {
	return unless(x.rt.TakeOver(ctx, x.session), workflow.ErrOwned, workflow.ErrPaused, workflow.ErrEnded, workflow.ErrTooManyRuns)
}

func unless(err error, harmless ...error) error {
	if slices.ContainsFunc(harmless, func(kind error) bool { return errors.Is(err, kind) }) {
		return nil
	}
	return err
}

// leaver is the actor of a pause for a client that has left. No other pause is a
// client's to end.
var leaver = eventhub.Actor{Type: eventhub.ActorSystem, ID: "agui"}

// stopTimeout bounds the writes that stop a run, which outlast their request.
const stopTimeout = 30 * time.Second

func clientLeft(ctx context.Context) bool {
	return unless(context.Cause(ctx), httpio.ErrStopping, httpapi.ErrUnauthenticated) != nil
}

func (x *exchange) pause(ctx context.Context) {
	ctx, cancel := context.WithTimeout(eventhub.WithActor(context.WithoutCancel(ctx), leaver), stopTimeout)
	defer cancel()
	if err := unless(x.rt.Pause(ctx, x.session), workflow.ErrEnded, eventhub.ErrNotFound, eventhub.ErrClosed); err != nil {
		x.hub.Logger().WarnContext(ctx, "agui: a run whose client has left was not paused", "session", x.session, "error", err)
	}
}
