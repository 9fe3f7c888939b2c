// Package openai is a provider for the Chat Completions API: OpenAI's own, and that
// of Ollama, llama.cpp, vLLM, DeepSeek, OpenRouter and other compatible servers.
//
// It translates requests and events to and from that API's format. The HTTP call and
// its errors are common to the providers of this module; see "Adding a provider" in
// package [provider].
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

// Config names the model and says how to reach it. Nothing is read from the environment.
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
	// Client makes the requests. Redirects are never followed. If it has a Timeout,
	// that limits the whole stream. Default: a client on [http.DefaultTransport].
	Client *http.Client `json:"-"`
}

// LogValue implements [slog.LogValuer].
func (c Config) LogValue() slog.Value { return remote.Config(c).LogValue() }

// Format implements [fmt.Formatter].
func (c Config) Format(f fmt.State, _ rune) { fmt.Fprint(f, c.LogValue()) }

var api = remote.API{
	Name:    "openai",
	BaseURL: "https://api.openai.com",
	Path:    "/chat/completions",
	// The version may be anywhere in the path, and have a suffix, as in "/v1beta/openai".
	Versioned: regexp.MustCompile(`/v\d+[a-z\d]*(/|$)`),
	Header:    apiHeader,
}

// apiHeader returns the key, if there is one, as a bearer token.
func apiHeader(key string) http.Header {
	if key == "" {
		return http.Header{}
	}
	return http.Header{"Authorization": {"Bearer " + key}}
}

// Provider is one model behind the Chat Completions API.
type Provider struct {
	endpoint *remote.Endpoint
	dialect  dialect
}

// dialect is what is known of the server, from its host name and from its refusals. All
// the calls of a Provider share it, so what one call learns spares the later ones a
// refusal. After [New], official never changes, and the flags only go from false to true.
type dialect struct {
	// official is set for OpenAI's and Azure's servers. They can enforce an output schema
	// and still call tools, and they are sent no thinking.
	official bool
	// maxCompletionTokens says to send the limit as max_completion_tokens. OpenAI's
	// reasoning models refuse the older max_tokens, and Ollama ignores the newer name.
	maxCompletionTokens atomic.Bool
	// noStreamOptions says to leave out stream_options, which asks for the usage.
	noStreamOptions atomic.Bool
}

// isOfficial reports whether host is api.openai.com, a region of it, or OpenAI on Azure.
func isOfficial(host string) bool {
	return strings.HasSuffix("."+host, ".api.openai.com") || strings.HasSuffix(host, ".openai.azure.com")
}

// New checks the configuration. It does not contact the server.
func New(config Config) (*Provider, error) {
	endpoint, err := remote.New(api, remote.Config(config))
	if err != nil {
		return nil, err
	}
	p := &Provider{endpoint: endpoint}
	p.dialect.official = isOfficial(endpoint.Host)
	p.dialect.maxCompletionTokens.Store(p.dialect.official)
	return p, nil
}

// Info implements [provider.Provider].
func (p *Provider) Info() provider.Info { return p.endpoint.Info }

// Stream implements [provider.Provider].
func (p *Provider) Stream(ctx context.Context, request provider.Request) iter.Seq2[provider.Event, error] {
	return func(yield func(provider.Event, error) bool) {
		call := &exchange{
			encoder: encoder{model: p.Info().Model, request: request, dialect: &p.dialect},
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
