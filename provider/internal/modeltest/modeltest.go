// Package modeltest is for the tests of providers. It has a fake model server on
// loopback, and a reader of streams that checks the contract of provider.Provider.
package modeltest

import (
	"bytes"
	"encoding/json"
	"io"
	"iter"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub/provider"
)

// Ask returns a request with one message.
func Ask(prompt string) provider.Request {
	return provider.Request{Messages: []provider.Message{provider.UserMessage(prompt)}}
}

// Events returns the text of an event stream that has one event for each argument.
func Events(data ...string) string {
	return "data: " + strings.Join(data, "\n\ndata: ") + "\n\n"
}

// Reply answers with a status and a body.
func Reply(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

// Stream answers with body and status 200.
func Stream(body string) http.HandlerFunc { return Reply(http.StatusOK, body) }

// Seen is a request that a [Server] got.
type Seen struct {
	URI, Body string
	Header    http.Header
}

// Server is a model server that lasts as long as its test.
type Server struct {
	*httptest.Server

	// mu guards seen. It is not held while a handler runs.
	mu   sync.Mutex
	seen []Seen
}

// Serve starts a server that gives its first request to the first handler, its
// second to the second, and so on. The last handler gets all further requests.
func Serve(t testing.TB, handlers ...http.HandlerFunc) *Server {
	s := new(Server)
	s.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		s.mu.Lock()
		handler := handlers[min(len(s.seen), len(handlers)-1)]
		s.seen = append(s.seen, Seen{URI: r.RequestURI, Body: string(body), Header: r.Header})
		s.mu.Unlock()
		handler(w, r)
	}))
	t.Cleanup(s.Close)
	return s
}

// Seen returns the requests so far.
func (s *Server) Seen() []Seen {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.seen)
}

// Transport answers every request from memory.
type Transport func(*http.Request) io.Reader

// RoundTrip implements [http.RoundTripper].
func (t Transport) RoundTrip(r *http.Request) (*http.Response, error) {
	return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(t(r)), Request: r}, nil
}

// Canned returns a client that gets body for every request, without a connection.
func Canned(body []byte) *http.Client {
	answer := func(*http.Request) io.Reader { return bytes.NewReader(body) }
	return &http.Client{Transport: Transport(answer)}
}

// Outcome is all that a stream yielded.
type Outcome struct {
	Events []provider.Event
	// Text and Thinking are the deltas of each kind, joined.
	Text, Thinking string
	Calls          []provider.ToolCall
	Stop           provider.Stop
	Usage          provider.Usage
	Result         *provider.Result
	Err            error
}

// Read reads a stream, and fails the test unless it ends in one of two ways: with one
// error and no tool calls, or with one result that agrees with the events before it
// and survives a round trip through encoding/json.
func Read(t testing.TB, stream iter.Seq2[provider.Event, error]) Outcome {
	t.Helper()
	var o Outcome
	for event, err := range stream {
		require.True(t, o.Result == nil && o.Err == nil, "the stream goes on after its end")
		if err != nil {
			o.Err = err
			continue
		}
		o.add(event)
	}
	if o.Err != nil {
		assert.Empty(t, o.Calls, "a failed stream has tool calls")
		return o
	}
	require.NotNil(t, o.Result, "the stream has neither a result nor an error")
	o.checkResult(t)
	return o
}

// checkResult compares the result with the events, and with itself after a round trip.
func (o *Outcome) checkResult(t testing.TB) {
	t.Helper()
	message := o.Result.Message
	assert.Equal(t, o.Text, message.Text())
	assert.Equal(t, o.Thinking, message.Thinking())
	assert.Equal(t, o.Calls, message.ToolCalls())
	assert.Equal(t, o.Stop, o.Result.Stop)
	assert.Equal(t, o.Usage, o.Result.Usage)

	text, err := json.Marshal(o.Result)
	require.NoError(t, err)
	var decoded *provider.Result
	require.NoError(t, json.Unmarshal(text, &decoded))
	assert.Equal(t, o.Result, decoded)
}

func (o *Outcome) add(event provider.Event) {
	o.Events = append(o.Events, event)
	switch e := event.(type) {
	case provider.TextDelta:
		o.Text += e.Delta
	case provider.ThinkingDelta:
		o.Thinking += e.Delta
	case provider.ToolCall:
		o.Calls = append(o.Calls, e)
	case provider.Stop:
		o.Stop = e
	case provider.Usage:
		o.Usage = e
	case provider.Result:
		o.Result = &e
	}
}
