package client

import (
	"context"
	"net/http"
	"net/url"
	"strconv"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

// The calls in this file need the routes of package workflowapi on the server.

// Run is where a workflow's run stands.
type Run struct {
	Session  string `json:"sessionId"`
	Workflow string `json:"workflow"`
	// Status is "running", "paused", "completed" or "failed".
	Status string `json:"status"`
	Phase  string `json:"phase"`
	Error  string `json:"error"`
	// Questions are the run's questions that can still be answered.
	Questions []eventhub.InputRequested `json:"questions"`
	// ForkedFrom is zero unless the run is a fork.
	ForkedFrom Origin `json:"forkedFrom"`
}

// Origin is a place in a run. Position 0 stands for its end.
type Origin struct {
	Session  string `json:"sessionId"`
	Position int64  `json:"position"`
}

// Start begins a run. If session is empty, the server chooses one.
func (c *Client) Start(ctx context.Context, workflow string, input eventhub.Value, session string) (Run, error) {
	body := httpio.StartRequest{Workflow: workflow, Input: input, Session: session}
	return send[Run](ctx, c, newCall(http.MethodPost, "sessions").withBody(body))
}

// Run returns where a session's run stands.
func (c *Client) Run(ctx context.Context, session string) (Run, error) {
	return send[Run](ctx, c, newCall(http.MethodGet, "sessions", session, "run"))
}

// StateAt returns a session's state after the event at a position. Position 0 stands
// for the session's last event.
func (c *Client) StateAt(ctx context.Context, session string, position int64) (eventhub.Value, error) {
	query := url.Values{"position": {strconv.FormatInt(position, 10)}}
	body, err := send[httpio.State](ctx, c, newCall(http.MethodGet, "sessions", session, "state").withQuery(query))
	return body.State, err
}

// Answer answers one of a run's questions.
func (c *Client) Answer(ctx context.Context, session string, answer eventhub.InputReceived) error {
	_, err := send[noContent](ctx, c, newCall(http.MethodPost, "sessions", session, "input").withBody(answer))
	return err
}

// Pause pauses a run, and returns once it has stopped.
func (c *Client) Pause(ctx context.Context, session string) (Run, error) {
	return send[Run](ctx, c, newCall(http.MethodPost, "sessions", session, "pause"))
}

// Resume continues a run that is paused, has failed or has lost its owner.
func (c *Client) Resume(ctx context.Context, session string) (Run, error) {
	return send[Run](ctx, c, newCall(http.MethodPost, "sessions", session, "resume"))
}

// Fork makes a new, paused run that stands where another run stood at from. If session
// is empty, the server chooses one.
func (c *Client) Fork(ctx context.Context, from Origin, session string) (Run, error) {
	body := httpio.ForkRequest{Position: from.Position, Session: session}
	return send[Run](ctx, c, newCall(http.MethodPost, "sessions", from.Session, "fork").withBody(body))
}
