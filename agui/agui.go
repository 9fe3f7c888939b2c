// Package agui serves a workflow over AG-UI 1.0, the protocol of agent front ends.
//
// Each request that brings no answers starts a run of the workflow, in a session of
// its own. The response is that session's tape as AG-UI events: phases are steps,
// agents are subagents, and questions are interrupts.
//
// The handler keeps nothing between requests. Any node on the same store can take
// the answer to an interrupt, and a request that is sent again starts nothing: it
// gets what its client has missed.
package agui

import (
	"context"
	"net/http"
	"net/url"
	"time"

	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/internal/base/defaults"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/workflow"
)

// ActionRun is the action that the authorizer is asked to allow: to start runs of the
// workflow, see their events and answer their questions.
const ActionRun httpapi.Action = "agui:run"

const defaultMaxBodySize = 4 << 20

// Config sets up a [Handler] for a workflow with input I. A limit or a duration
// that is not positive takes its default.
type Config[I any] struct {
	// Authorize is required, and decides on every request. Threads are kept apart by
	// the grant's Tenant. To let anybody in, use [httpapi.AllowAll].
	Authorize httpapi.Authorizer

	// Input makes a new run's input. ctx has the grant's tenant and actor. An error
	// is answered like that of an [httpapi.Route].
	//
	// It is required unless I is [Input], or a string, which gets [Input.Prompt].
	Input func(ctx context.Context, input Input) (I, error)

	// PauseOnDisconnect pauses a run whose client leaves, until the client sends its
	// request again. Default: the run goes on.
	PauseOnDisconnect bool

	// Origins lists the other sites, such as "https://app.example.com", whose pages
	// may call with the user's credentials. Default: none.
	Origins []string

	// MaxStreams limits the open responses. Default: 10,000.
	MaxStreams int
	// MaxBodySize limits a request, which has the whole conversation, in bytes.
	// Default: 4 MiB.
	MaxBodySize int64
	// Heartbeat is how often a response shows that it is alive. Default: 15 s.
	Heartbeat time.Duration
	// WriteTimeout is how long one write of up to 64 KiB may take before the client
	// is dropped. It replaces the server's. Default: 30 s.
	WriteTimeout time.Duration
}

// Handler takes AG-UI's POST, at whatever path it is mounted. Its responses end by
// themselves when their [http.Server] shuts down or the hub closes.
type Handler struct {
	// A request passes through these files:
	//
	//  1. request.go decodes and checks it.
	//  2. exchange.go finds the run's session by a name from ids.go, and starts the run.
	//     If the request answers or cancels interrupts, resume.go does that.
	//  3. respond.go follows the session until status.go says that the run is idle.
	//  4. translate.go and subagent.go turn its events into those of the protocol
	//     (events.go), without the text that the client has already (received.go).

	// api has the one route, and sees to authorization, origins, limits and shutdown.
	api *httpapi.Handler
}

// New returns a handler for a workflow. A mistake in config is an error that
// matches eventhub.ErrInvalid.
func New[I, S any](w *workflow.Workflow[I, S], config Config[I]) (*Handler, error) {
	if config.Input == nil {
		config.Input = defaultInput[I]()
	}
	switch {
	case w == nil:
		return nil, invalid.Plain("agui: the workflow is nil")
	case config.Authorize == nil:
		return nil, invalid.Plain("agui: Config.Authorize is required; " +
			"to let anybody run the workflow, set it to httpapi.AllowAll")
	case config.Input == nil:
		return nil, invalid.Plain("agui: Config.Input is required, "+
			"since the input of workflow %q is neither a string nor an agui.Input", w.Name())
	}
	config.MaxBodySize = defaults.PositiveOr(config.MaxBodySize, defaultMaxBodySize)

	endpoint := newEndpoint(w, config)
	api, err := httpapi.New(endpoint.hub, httpapi.Config{
		Authorize: func(r *http.Request, action httpapi.Action) (httpapi.Grant, error) {
			// The authorizer gets the URL that was asked for, which may have a token.
			r.URL, _ = r.Context().Value(urlKey{}).(*url.URL)
			return config.Authorize(r, action)
		},
		Routes:       []httpapi.Route{{Method: http.MethodPost, Path: "/", Action: ActionRun, Handle: endpoint.serve}},
		Origins:      config.Origins,
		MaxStreams:   config.MaxStreams,
		MaxBodySize:  config.MaxBodySize,
		Heartbeat:    config.Heartbeat,
		WriteTimeout: config.WriteTimeout,
		Logger:       endpoint.hub.Logger(),
	})
	if err != nil {
		return nil, err
	}
	return &Handler{api: api}, nil
}

// urlKey is the context key of the URL that was asked for. The router sees only "/",
// so that no path leads to the other routes of httpapi.
type urlKey struct{}

// ServeHTTP implements [http.Handler].
func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	r = r.WithContext(context.WithValue(r.Context(), urlKey{}, r.URL))
	r.URL = &url.URL{Path: "/"}
	h.api.ServeHTTP(w, r)
}

// Close ends the open responses and refuses new requests. The runs go on. Only a
// server that stops in some other way than by [http.Server.Shutdown] or
// [http.Server.Close] needs it.
func (h *Handler) Close() { h.api.Close() }
