package client

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"strings"

	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

// maxProblemSize is how many bytes of a refusal's body are read.
const maxProblemSize = 64 << 10

// call describes one request to the API.
type call struct {
	method string
	path   []string // its segments below the base URL, not escaped
	query  url.Values
	body   any // sent as JSON, unless nil
}

func newCall(method string, path ...string) call { return call{method: method, path: path} }

func (c call) withQuery(query url.Values) call {
	c.query = query
	return c
}

func (c call) withBody(body any) call {
	c.body = body
	return c
}

// newRequest returns the HTTP request for a call, with the headers of the Config.
func (c *Client) newRequest(ctx context.Context, call call) (*http.Request, error) {
	target, err := c.urlOf(call)
	if err != nil {
		return nil, err
	}
	var body io.Reader
	if call.body != nil {
		text, err := json.Marshal(call.body)
		if err != nil {
			return nil, invalid.Plain("client: the request cannot be encoded: %v", err)
		}
		body = bytes.NewReader(text)
	}
	request, err := http.NewRequestWithContext(ctx, call.method, target, body)
	if err != nil {
		return nil, err
	}
	maps.Copy(request.Header, c.config.Header.Clone())
	if body != nil {
		request.Header.Set("Content-Type", "application/json")
	}
	return request, nil
}

// urlOf adds a call's path and query to the base URL, which may have a query of its own.
func (c *Client) urlOf(call call) (string, error) {
	target := *c.base
	target.RawPath = strings.TrimRight(c.base.EscapedPath(), "/")
	for _, segment := range call.path {
		if segment == "" {
			return "", invalid.Plain("client: the ID is empty")
		}
		target.RawPath += "/" + escapeSegment(segment)
	}
	target.Path, _ = url.PathUnescape(target.RawPath) // it has just been escaped

	query := c.base.Query()
	maps.Copy(query, call.query)
	target.RawQuery = query.Encode()
	return target.String(), nil
}

// escapeSegment is [url.PathEscape], except that it also escapes the IDs "." and "..",
// which a server would take for steps in the path.
func escapeSegment(segment string) string {
	if segment == "." || segment == ".." {
		return strings.Repeat("%2E", len(segment))
	}
	return url.PathEscape(segment)
}

// noContent is the answer of a call that has none.
type noContent struct{}

// send makes a call and decodes its answer.
func send[T any](ctx context.Context, c *Client, call call) (T, error) {
	var answer T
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
		return answer, wrongContentError(response)
	}
	if err := readJSON(response.Body, &answer); err != nil {
		return answer, fmt.Errorf("client: read the answer to %s %s: %w", call.method, request.URL.EscapedPath(), err)
	}
	return answer, nil
}

func readJSON[T any](body io.Reader, into *T) error {
	text, err := io.ReadAll(body)
	if err != nil {
		return err
	}
	return json.Unmarshal(text, into)
}

// problemOf returns the problem document of a refusal. For a refusal that has none, such
// as a proxy's, it makes one from the status and the start of the body.
func problemOf(response *http.Response) *httpapi.Problem {
	text, _ := io.ReadAll(io.LimitReader(response.Body, maxProblemSize)) // the status alone will do
	if httpio.MediaType(response.Header) == "application/problem+json" {
		var sent httpapi.Problem
		if err := json.Unmarshal(text, &sent); err == nil {
			sent.Status = response.StatusCode
			return &sent
		}
	}
	problem := &httpapi.Problem{
		Type:   "about:blank",
		Title:  http.StatusText(response.StatusCode),
		Status: response.StatusCode,
	}
	text = bytes.TrimSpace(text)
	if len(text) > 0 {
		problem.Detail = fmt.Sprintf("%.200q", text)
	}
	return problem
}

// wrongContentError is the error for a successful answer that cannot be the API's.
func wrongContentError(response *http.Response) error {
	return fmt.Errorf("client: the server answered with the content type %.60q; is the base URL that of the API?",
		response.Header.Get("Content-Type"))
}
