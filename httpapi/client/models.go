package client

import (
	"context"
	"iter"
	"net/http"
	"net/url"
	"strconv"

	"github.com/eventhub-go/eventhub/internal/serving/httpio"
	"github.com/eventhub-go/eventhub/provider"
)

// The calls in this file need the routes of package workflowapi on the server.

type recordingPage = httpio.RecordingPage[provider.Recording]

// Recordings yields all recordings, without Request and Response. An error is the
// last thing yielded.
func (c *Client) Recordings(ctx context.Context) iter.Seq2[provider.Recording, error] {
	return func(yield func(provider.Recording, error) bool) {
		after := ""
		for {
			query := url.Values{"after": {after}, "limit": {strconv.Itoa(pageSize)}}
			page, err := send[recordingPage](ctx, c, newCall(http.MethodGet, "recordings").withQuery(query))
			if err != nil {
				yield(provider.Recording{}, err)
				return
			}
			for _, recording := range page.Recordings {
				if !yield(recording, nil) {
					return
				}
			}
			if !page.More {
				return
			}
			after = page.Next
		}
	}
}

// Recording returns every recorded answer to the request with that hash.
func (c *Client) Recording(ctx context.Context, hash string) ([]provider.Recording, error) {
	page, err := send[recordingPage](ctx, c, newCall(http.MethodGet, "recordings", hash))
	return page.Recordings, err
}

// DeleteRecording removes every recorded answer to the request with that hash.
func (c *Client) DeleteRecording(ctx context.Context, hash string) error {
	_, err := send[noContent](ctx, c, newCall(http.MethodDelete, "recordings", hash))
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
	// Error is the error of the last call, or "" if it succeeded.
	Error string `json:"error"`
}

// Providers returns the status of the server's models, without calling any.
func (c *Client) Providers(ctx context.Context) (Providers, error) {
	return send[Providers](ctx, c, newCall(http.MethodGet, "providers", "status"))
}
