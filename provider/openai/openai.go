// Package openai is a provider for the Chat Completions API: OpenAI's own, and that
// of Ollama, llama.cpp, vLLM, DeepSeek, OpenRouter and other compatible servers.
package openai

import (
	"context"
	"fmt"
	"iter"
	"log/slog"
	"net/http"
	"regexp"
	"strings"
	"sync/atomic"
	"time"

	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/provider/internal/remote"
)

// Config names the model and the way to it. Nothing is read from the environment.
// Printing, logging or encoding a Config leaves out its secrets.
type Config struct {
	// Model is required.
	Model string
	// APIKey is sent as a bearer token. Default: none, as for a local server.
	APIKey string `json:"-"`
	// BaseURL gets "/v1" added unless its path has a version already, or ends in
	// "/chat/completions". Default: https://api.openai.com.
	BaseURL string `json:"-"`
	// Name is the provider's name in recordings and errors. Default: "openai".
	Name string
	// Header has more headers, such as Azure's api-key. They replace those that the
	// provider sets.
	Header http.Header `json:"-"`
	// IdleTimeout is how long the server may send nothing at all. Default: 5 minutes.
	IdleTimeout time.Duration
	// Client makes the requests, and follows no redirects. Its Timeout would limit
	// the whole stream. Default: a client on [http.DefaultTransport].
	Client *http.Client `json:"-"`
}

// LogValue implements [slog.LogValuer].
func (c Config) LogValue() slog.Value { return remote.Config(c).LogValue() }

// Format implements [fmt.Formatter].
func (c Config) Format(f fmt.State, _ rune) { fmt.Fprint(f, c.LogValue()) }

var api = remote.API{
	Name: "openai", BaseURL: "https://api.openai.com", Path: "/chat/completions", Versioned: regexp.MustCompile(`/v\d+[a-z\d]*(/|$)`),
	Header: func(key string) http.Header {
		if key == "" {
			return http.Header{}
		}
		return http.Header{"Authorization": {"Bearer " + key}}
	},
}

// Provider is one model behind the Chat Completions API.
type Provider struct {
	endpoint *remote.Endpoint
	dialect  dialect
}

// dialect is what is known of the server, from its name and from its refusals.
type dialect struct {
	// official servers can enforce an output schema and still call tools.
	official bool
	// OpenAI's reasoning models refuse max_tokens, and Ollama ignores its successor.
	maxCompletionTokens atomic.Bool
	noStreamOptions     atomic.Bool
}

func isOfficial(host string) bool {
	return strings.HasSuffix("."+host, ".api.openai.com") || strings.HasSuffix(host, ".openai.azure.com")
}

// New checks the configuration. It does not contact the server.
func New(config Config) (*Provider, error) {
	endpoint, err := remote.New(api, remote.Config(config))
	if err != nil {
		return nil, err
	}
	p := &Provider{endpoint: endpoint, dialect: dialect{official: isOfficial(endpoint.Host)}}
	p.dialect.maxCompletionTokens.Store(p.dialect.official)
	return p, nil
}

// Info implements [provider.Provider].
func (p *Provider) Info() provider.Info { return p.endpoint.Info }

// Stream implements [provider.Provider].
func (p *Provider) Stream(ctx context.Context, request provider.Request) iter.Seq2[provider.Event, error] {
	return func(yield func(provider.Event, error) bool) {
		p.endpoint.Stream(ctx, request, &exchange{encoder: encoder{model: p.Info().Model, request: request, dialect: &p.dialect}}, yield)
	}
}

type exchange struct {
	encoder
	decoder
}
