package client

import (
	"context"
	"iter"
	"net/http"
	"net/url"
	"strconv"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
	"github.com/eventhub-go/eventhub/provider"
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
	// Questions are those that can be answered.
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
	return send[Run](ctx, c, call{method: http.MethodPost, path: []string{"sessions"}, body: body})
}

// Run returns where a session's run stands.
func (c *Client) Run(ctx context.Context, session string) (Run, error) {
	return send[Run](ctx, c, call{method: http.MethodGet, path: []string{"sessions", session, "run"}})
}

// StateAt returns a session's state after the event at a position, or after its last if that is 0.
func (c *Client) StateAt(ctx context.Context, session string, position int64) (eventhub.Value, error) {
	query := url.Values{"position": {strconv.FormatInt(position, 10)}}
	body, err := send[httpio.State](ctx, c, call{method: http.MethodGet, path: []string{"sessions", session, "state"}, query: query})
	return body.State, err
}

// Answer answers one of a run's questions.
func (c *Client) Answer(ctx context.Context, session string, answer eventhub.InputReceived) error {
	_, err := send[noContent](ctx, c, call{method: http.MethodPost, path: []string{"sessions", session, "input"}, body: answer})
	return err
}

// Pause returns once the run has stopped.
func (c *Client) Pause(ctx context.Context, session string) (Run, error) {
	return send[Run](ctx, c, call{method: http.MethodPost, path: []string{"sessions", session, "pause"}})
}

// Resume lets a run go on that is paused, has failed or has lost its owner.
func (c *Client) Resume(ctx context.Context, session string) (Run, error) {
	return send[Run](ctx, c, call{method: http.MethodPost, path: []string{"sessions", session, "resume"}})
}

// Fork makes a paused run that stands where another stood. If session is empty,
// the server chooses one.
func (c *Client) Fork(ctx context.Context, from Origin, session string) (Run, error) {
	body := httpio.ForkRequest{Position: from.Position, Session: session}
	return send[Run](ctx, c, call{method: http.MethodPost, path: []string{"sessions", from.Session, "fork"}, body: body})
}

type recordingPage = httpio.RecordingPage[provider.Recording]

// Recordings yields all recordings, without Request and Response. An error is the
// last thing yielded.
func (c *Client) Recordings(ctx context.Context) iter.Seq2[provider.Recording, error] {
	return func(yield func(provider.Recording, error) bool) {
		for page := (recordingPage{More: true}); page.More; {
			query := url.Values{"after": {page.Next}, "limit": {strconv.Itoa(pageSize)}}
			var err error
			if page, err = send[recordingPage](ctx, c, call{method: http.MethodGet, path: []string{"recordings"}, query: query}); err != nil {
				yield(provider.Recording{}, err)
				return
			}
			for _, recording := range page.Recordings {
				if !yield(recording, nil) {
					return
				}
			}
		}
	}
}

// Recording returns every recorded answer to the request with that hash.
func (c *Client) Recording(ctx context.Context, hash string) ([]provider.Recording, error) {
	page, err := send[recordingPage](ctx, c, call{method: http.MethodGet, path: []string{"recordings", hash}})
	return page.Recordings, err
}

// DeleteRecording removes every recorded answer to the request with that hash.
func (c *Client) DeleteRecording(ctx context.Context, hash string) error {
	_, err := send[noContent](ctx, c, call{method: http.MethodDelete, path: []string{"recordings", hash}})
	return err
}

// Providers is the server's mode, and the models that its workflows use.
type Providers struct {
	Mode      provider.Mode    `json:"mode"`
	Providers []ProviderStatus `json:"providers"`
}

// ProviderStatus is how the server's calls of one model have gone since it started.
type ProviderStatus struct {
	provider.Info
	Calls    int64 `json:"calls"`
	Failures int64 `json:"failures"`
	// Error is that of the last call, or "" if it succeeded.
	Error string `json:"error"`
}

// Providers returns the status of the server's models, without calling any.
func (c *Client) Providers(ctx context.Context) (Providers, error) {
	return send[Providers](ctx, c, call{method: http.MethodGet, path: []string{"providers", "status"}})
}
