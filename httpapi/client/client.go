// Package client reads a hub through its HTTP API. Its methods mirror those of
// [eventhub.Hub], and its streams reconnect and resume by themselves.
//
// A refusal by the server is an [*httpapi.Problem]. It matches the hub's errors,
// such as [eventhub.ErrNotFound], with [errors.Is].
package client

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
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

	// MaxRetries is how often in a row a stream reconnects in vain before it gives
	// up. Default: no limit.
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

// Client calls one API. It is safe for concurrent use.
type Client struct {
	base   *url.URL
	config Config
}

// New returns a client of the API at baseURL, such as
// "https://example.com/api/v1". It sends nothing yet.
func New(baseURL string, config Config) (*Client, error) {
	base, err := url.Parse(baseURL)
	if err != nil || base.Scheme != "http" && base.Scheme != "https" || base.Host == "" {
		return nil, invalid.Plain(`client: the base URL is not of the form "https://example.com/api/v1"`)
	}
	config.HTTPClient = cmp.Or(config.HTTPClient, http.DefaultClient)
	config.Header = config.Header.Clone()
	config.MaxBackoff = cmp.Or(max(config.MaxBackoff, 0), 30*time.Second)
	config.IdleTimeout = max(config.IdleTimeout, 0)
	config.MaxEventSize = cmp.Or(max(config.MaxEventSize, 0), 64<<20)
	config.Logger = cmp.Or(config.Logger, slog.Default())
	return &Client{base, config}, nil
}

// call is one request.
type call struct {
	method string
	path   []string // its segments, not escaped
	query  url.Values
	body   any // sent as JSON, unless nil
}

func (c *Client) newRequest(ctx context.Context, call call) (*http.Request, error) {
	target, query := *c.base, c.base.Query()
	target.RawPath = strings.TrimRight(c.base.EscapedPath(), "/")
	for _, segment := range call.path {
		escaped := url.PathEscape(segment)
		switch segment {
		case "":
			return nil, invalid.Plain("client: the ID is empty")
		case ".", "..":
			escaped = strings.Repeat("%2E", len(segment))
		}
		target.RawPath += "/" + escaped
	}
	target.Path, _ = url.PathUnescape(target.RawPath) // just escaped
	maps.Copy(query, call.query)
	target.RawQuery = query.Encode()

	var body io.Reader
	if call.body != nil {
		text, err := json.Marshal(call.body)
		if err != nil {
			return nil, invalid.Plain("client: the request cannot be encoded: %v", err)
		}
		body = bytes.NewReader(text)
	}
	request, err := http.NewRequestWithContext(ctx, call.method, target.String(), body)
	if err != nil {
		return nil, err
	}
	maps.Copy(request.Header, c.config.Header.Clone())
	if body != nil {
		request.Header.Set("Content-Type", "application/json")
	}
	return request, nil
}

// noContent is the answer of a call that has none.
type noContent struct{}

// send makes a call and decodes its answer.
func send[T any](ctx context.Context, c *Client, call call) (answer T, err error) {
	request, err := c.newRequest(ctx, call)
	if err != nil {
		return answer, err
	}
	response, err := c.config.HTTPClient.Do(request)
	if err != nil {
		return answer, fmt.Errorf("client: %w", err)
	}
	defer response.Body.Close()
	switch {
	case response.StatusCode >= http.StatusMultipleChoices:
		return answer, problemOf(response)
	case response.StatusCode == http.StatusNoContent:
		return answer, nil
	case httpio.MediaType(response.Header) != "application/json":
		return answer, wrongContent(response)
	}
	text, err := io.ReadAll(response.Body)
	if err == nil {
		err = json.Unmarshal(text, &answer)
	}
	if err != nil {
		err = fmt.Errorf("client: read the answer to %s %s: %w", call.method, request.URL.EscapedPath(), err)
	}
	return answer, err
}

// problemOf also makes a problem of a refusal by a proxy.
func problemOf(response *http.Response) *httpapi.Problem {
	var problem httpapi.Problem
	text, _ := io.ReadAll(io.LimitReader(response.Body, 64<<10)) // the status alone will do
	if httpio.MediaType(response.Header) != "application/problem+json" || json.Unmarshal(text, &problem) != nil {
		problem = httpapi.Problem{Type: "about:blank", Title: http.StatusText(response.StatusCode)}
		if text = bytes.TrimSpace(text); len(text) > 0 {
			problem.Detail = fmt.Sprintf("%.200q", text)
		}
	}
	problem.Status = response.StatusCode
	return &problem
}

func wrongContent(response *http.Response) error {
	return fmt.Errorf("client: the server answered with the content type %.60q; is the base URL that of the API?", response.Header.Get("Content-Type"))
}
