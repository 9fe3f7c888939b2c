// Package client reads a hub through its HTTP API. Its methods mirror those of
// [eventhub.Hub], and its streams reconnect and resume by themselves.
//
// A refusal by the server is an [*httpapi.Problem]. It matches the hub's errors,
// such as [eventhub.ErrNotFound], with [errors.Is].
package client

import (
	"cmp"
	"log/slog"
	"net/http"
	"net/url"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/defaults"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
)

// Config sets up a [Client]. The zero Config works. A limit or a duration that is
// not positive takes its default.
type Config struct {
	// HTTPClient sends the requests. Its Timeout does not apply to streams.
	// Default: [http.DefaultClient].
	HTTPClient *http.Client
	// Header goes with every request, for credentials. For those that change, use
	// the Transport of HTTPClient.
	Header http.Header

	// MaxRetries is how many times in a row a stream may reconnect without making
	// progress before it gives up. Default: no limit.
	MaxRetries int
	// MaxBackoff limits the wait between attempts, which starts at what the server
	// asks for and doubles. Default: 30 s.
	MaxBackoff time.Duration
	// IdleTimeout is how long a stream may be silent before it counts as dead.
	// Default: three of the server's heartbeats, and 45 s for its first answer.
	IdleTimeout time.Duration
	// MaxEventSize limits the JSON of one event in a stream, in bytes.
	// Default: 64 MiB.
	MaxEventSize int

	// Logger is told of each failed connection. Default: [slog.Default].
	Logger *slog.Logger
}

// withDefaults returns the config with each setting that is missing filled in, and with
// its own copy of Header. IdleTimeout stays 0, since its default depends on the server.
func (c Config) withDefaults() Config {
	c.HTTPClient = cmp.Or(c.HTTPClient, http.DefaultClient)
	c.Header = c.Header.Clone()
	c.MaxBackoff = defaults.PositiveOr(c.MaxBackoff, 30*time.Second)
	c.IdleTimeout = max(c.IdleTimeout, 0)
	c.MaxEventSize = defaults.PositiveOr(c.MaxEventSize, 64<<20)
	c.Logger = cmp.Or(c.Logger, slog.Default())
	return c
}

// The methods of a Client are grouped as the server's routes are: log.go, sessions.go and
// follow.go for those of httpapi, and runs.go and models.go for those of workflowapi. Each
// describes a call (call.go), and either sends it or, in follow.go, streams it:
//
//	stream.go   reconnects, and hands the frames to the caller's loop
//	connect.go  makes one connection, and decides whether a failure may pass
//	frames.go   reads the frames of that connection

// Client calls one API. It is safe for concurrent use.
type Client struct {
	base   *url.URL
	config Config
}

// New returns a client of the API at baseURL, such as
// "https://example.com/api/v1". It sends nothing yet.
func New(baseURL string, config Config) (*Client, error) {
	base, err := url.Parse(baseURL)
	if err != nil || !isWebURL(base) {
		return nil, invalid.Plain(`client: the base URL is not of the form "https://example.com/api/v1"`)
	}
	return &Client{base: base, config: config.withDefaults()}, nil
}

func isWebURL(u *url.URL) bool {
	return (u.Scheme == "http" || u.Scheme == "https") && u.Host != ""
}
