package agui

import (
	"context"
	"errors"
	"net/http"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
	"github.com/eventhub-go/eventhub/workflow"
)

// endpoint is the workflow that a [Handler] serves, without its type parameters. All
// requests share it, and it never changes.
type endpoint struct {
	runtime           *workflow.Runtime
	hub               *eventhub.Hub
	workflowName      string
	pauseOnDisconnect bool

	// makeInput is Config.Input, with its result as JSON.
	makeInput func(context.Context, Input) (eventhub.Value, error)
	// resumeAndWait is Workflow.Resume, which returns when the run stops.
	resumeAndWait func(ctx context.Context, session string, option workflow.Option) error
}

func newEndpoint[I, S any](w *workflow.Workflow[I, S], config Config[I]) *endpoint {
	return &endpoint{
		runtime:           w.Runtime(),
		hub:               w.Runtime().Hub(),
		workflowName:      w.Name(),
		pauseOnDisconnect: config.PauseOnDisconnect,
		makeInput: func(ctx context.Context, in Input) (eventhub.Value, error) {
			input, err := config.Input(ctx, in)
			return eventhub.ValueOf(input), err
		},
		resumeAndWait: func(ctx context.Context, session string, option workflow.Option) error {
			_, err := w.Resume(ctx, session, option)
			return err
		},
	}
}

// serve handles a request that has been authorized. It returns an error only before the
// response has begun, and httpapi answers that with a problem document. Later failures
// reach the client as RUN_ERROR.
func (e *endpoint) serve(w http.ResponseWriter, r *http.Request, grant httpapi.Grant) error {
	req, err := readRequest(r)
	if err != nil {
		return err
	}
	// The stream is opened first, so that no run starts which cannot be shown.
	stream, err := httpio.OpenStream(w, r)
	if err != nil {
		return err
	}
	defer stream.Close()
	ctx := stream.Context()

	x := &exchange{endpoint: e, request: req, stream: stream, grant: grant, tenant: eventhub.TenantOf(ctx)}
	hasRun, err := x.applyRequest(ctx)
	if err != nil {
		x.pauseIfClientLeft(ctx) // the run may have started all the same
		return refusalOf(ctx, err)
	}
	complete := x.respond(ctx, hasRun)
	if !complete {
		x.pauseIfClientLeft(ctx)
	}
	return nil
}

// refusalOf returns the error with which to answer a request that failed with err.
func refusalOf(ctx context.Context, err error) error {
	if errors.Is(err, workflow.ErrTooManyRuns) {
		return &httpapi.Problem{Status: http.StatusServiceUnavailable, Code: "busy", Detail: err.Error()}
	}
	if ctx.Err() != nil {
		return context.Cause(ctx) // a shutdown or an expired grant, say, which err may not name
	}
	return err
}
