package agui

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
	"github.com/eventhub-go/eventhub/workflow"
)

// stopTimeout bounds the writes that pause or cancel a run, which outlast their request.
const stopTimeout = 30 * time.Second

var (
	errPruned = fmt.Errorf("%w: retention has removed the start of this run", eventhub.ErrCursorPruned)

	// errSessionTaken refuses a run whose session belongs to another tenant or workflow.
	// No client of this handler can cause that, only somebody who names sessions freely.
	errSessionTaken = &httpapi.Problem{
		Status: http.StatusConflict,
		Code:   "session-taken",
		Detail: "this run's session is in other use; start another run",
	}
)

// disconnectActor is the actor of a pause that was made because a client left. A client
// that comes back lifts such a pause, and no other.
var disconnectActor = eventhub.Actor{Type: eventhub.ActorSystem, ID: "agui"}

// exchange is one request and its response. It belongs to the request's goroutine.
type exchange struct {
	*endpoint
	request *request
	stream  *httpio.Stream
	grant   httpapi.Grant
	tenant  string

	// run is the runKey of the run that the exchange is about, and session is that run's
	// session. selectRun sets both, and leaves session empty if the client may not use it.
	run     string
	session string
	// seen is the position up to which an earlier response has shown the run, or 0.
	seen int64
}

// applyRequest does what the request asks: it starts a run, or answers or cancels
// interrupts. It reports whether there is then a run for the response to follow.
func (x *exchange) applyRequest(ctx context.Context) (hasRun bool, err error) {
	if len(x.request.Resume) == 0 {
		return true, x.startRun(ctx)
	}
	point := x.request.Resume[0].id.resumePoint // the same in every entry
	if !x.request.cancelsAny() {
		return true, x.answerInterrupts(ctx, point)
	}

	if err := x.cancelInterrupts(ctx, point); err != nil {
		return false, err
	}
	// The user may have written a new message instead of an answer.
	hasNewPrompt := promptKey(x.request.Input) != point.prompt
	if !hasNewPrompt {
		return false, nil
	}
	return true, x.startRun(ctx)
}

// selectRun makes one of the thread's runs the subject of the exchange, and checks that
// the client may use its session. It returns that session as stored, or the zero Session
// if the log has none.
func (x *exchange) selectRun(ctx context.Context, run string) (eventhub.Session, error) {
	x.run = run
	x.session = ""
	session := sessionName(x.workflowName, x.tenant, x.request.ThreadID, run)
	if _, err := x.grant.Confine(eventhub.Filter{Session: session}); err != nil {
		return eventhub.Session{}, err
	}
	stored, err := x.hub.Session(ctx, session)
	switch {
	case errors.Is(err, eventhub.ErrNotFound):
		// The run has yet to start, or is gone.
	case err != nil:
		return eventhub.Session{}, err
	case stored.Tenant != x.tenant || stored.Workflow != x.workflowName:
		return eventhub.Session{}, errSessionTaken
	}
	x.session = session
	return stored, nil
}

// isPruned reports whether retention has removed the first events of a session.
func isPruned(stored eventhub.Session) bool { return stored.Events < stored.Position }

// startRun starts the request's run, unless an earlier copy of the request has.
func (x *exchange) startRun(ctx context.Context) error {
	stored, err := x.selectRun(ctx, runKey(x.request.Input))
	if err != nil {
		return err
	}
	if isPruned(stored) {
		return errPruned
	}
	if stored.ID != "" {
		return x.ensureOwner(ctx)
	}

	err = x.startNewRun(ctx)
	if errors.Is(err, workflow.ErrExists) {
		// Somebody has made the session meanwhile, so it must be checked again.
		_, err = x.selectRun(ctx, x.run)
	}
	return err
}

func (x *exchange) startNewRun(ctx context.Context) error {
	input, err := x.makeInput(ctx, x.request.Input)
	if err != nil {
		return err
	}
	_, err = x.runtime.Start(ctx, x.workflowName, input, workflow.WithSession(x.session))
	return err
}

// ensureOwner takes the run over if it can go on, has no owner, and this node has room.
func (x *exchange) ensureOwner(ctx context.Context) error {
	err := x.runtime.TakeOver(ctx, x.session)
	return ignore(err, workflow.ErrOwned, workflow.ErrPaused, workflow.ErrEnded, workflow.ErrTooManyRuns)
}

// pauseIfClientLeft carries out [Config.PauseOnDisconnect] for an exchange that has
// ended early. ctx is the stream's.
func (x *exchange) pauseIfClientLeft(ctx context.Context) {
	if !x.pauseOnDisconnect || x.session == "" || !clientLeft(ctx) {
		return
	}
	ctx = eventhub.WithActor(context.WithoutCancel(ctx), disconnectActor)
	ctx, cancel := context.WithTimeout(ctx, stopTimeout)
	defer cancel()
	err := x.runtime.Pause(ctx, x.session)
	if ignore(err, workflow.ErrEnded, eventhub.ErrNotFound, eventhub.ErrClosed) != nil {
		x.hub.Logger().WarnContext(ctx, "agui: a run whose client has left was not paused",
			"session", x.session, "error", err)
	}
}

// clientLeft reports whether a stream's context has ended, for any reason but a shutdown
// or an expired grant.
func clientLeft(ctx context.Context) bool {
	cause := context.Cause(ctx)
	endedByServer := errors.Is(cause, httpio.ErrStopping) || errors.Is(cause, httpapi.ErrUnauthenticated)
	return cause != nil && !endedByServer
}

// ignore returns nil if err matches one of the harmless errors, and otherwise err.
func ignore(err error, harmless ...error) error {
	for _, kind := range harmless {
		if errors.Is(err, kind) {
			return nil
		}
	}
	return err
}
