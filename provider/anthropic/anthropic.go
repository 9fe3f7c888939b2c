// Package anthropic is a provider for Anthropic's Messages API.
//
// It translates requests and events to and from that API's format. The HTTP call and
// its errors are common to the providers of this module; see "Adding a provider" in
// package [provider].
package anthropic

import (
	"context"
	"fmt"
	"iter"
	"log/slog"
	"net/http"
	"regexp"
	"time"

	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/provider/internal/remote"
)

// Config names the model and says how to reach it. Nothing is read from the environment.
// Printing, logging or encoding a Config leaves out its secrets.
type Config struct {
	// Model is required.
	Model string
	// APIKey is sent as x-api-key. Default: none, which is enough for playback.
	APIKey string `json:"-"`
	// BaseURL may end in "/v1". Default: https://api.anthropic.com.
	BaseURL string `json:"-"`
	// Name is the provider's name in recordings and errors. Default: "anthropic".
	Name string
	// Header has more headers, such as anthropic-beta. They replace those that the
	// provider sets.
	Header http.Header `json:"-"`
	// IdleTimeout is how long the server may send nothing at all. Default: 5 minutes.
	IdleTimeout time.Duration
	// Client makes the requests. Redirects are never followed. If it has a Timeout,
	// that limits the whole stream. Default: a client on [http.DefaultTransport].
	Client *http.Client `json:"-"`
}

// LogValue implements [slog.LogValuer].
func (c Config) LogValue() slog.Value { return remote.Config(c).LogValue() }

// Format implements [fmt.Formatter].
func (c Config) Format(f fmt.State, _ rune) { fmt.Fprint(f, c.LogValue()) }

var api = remote.API{
	Name:      "anthropic",
	BaseURL:   "https://api.anthropic.com",
	Path:      "/messages",
	Versioned: regexp.MustCompile(`/v1$`),
	Header:    apiHeader,
}

// apiHeader returns the version of the API that this package speaks, and the key if any.
func apiHeader(key string) http.Header {
	header := http.Header{"Anthropic-Version": {"2023-06-01"}}
	if key != "" {
		header.Set("X-Api-Key", key)
	}
	return header
}

// Provider is one model behind the Messages API.
type Provider struct{ endpoint *remote.Endpoint }

// New checks the configuration. It does not contact the server.
func New(config Config) (*Provider, error) {
	endpoint, err := remote.New(api, remote.Config(config))
	if err != nil {
		return nil, err
	}
	return &Provider{endpoint: endpoint}, nil
}

// Info implements [provider.Provider].
func (p *Provider) Info() provider.Info { return p.endpoint.Info }

// Stream implements [provider.Provider].
func (p *Provider) Stream(ctx context.Context, request provider.Request) iter.Seq2[provider.Event, error] {
	return func(yield func(provider.Event, error) bool) {
		call := &exchange{
			encoder: encoder{model: p.Info().Model, request: request},
		}
		p.endpoint.Stream(ctx, request, call, yield)
	}
}

// exchange is the [remote.Exchange] of one call. The encoder is in request.go, and the
// decoder in stream.go.
type exchange struct {
	encoder
	decoder
}
