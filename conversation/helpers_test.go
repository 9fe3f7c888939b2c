package conversation_test

import (
	"context"
	"encoding/json"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coder/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/conversation"
	"github.com/eventhub-go/eventhub/conversation/outbox"
	"github.com/eventhub-go/eventhub/internal/testkit/leaks"
)

func TestMain(m *testing.M) { leaks.Main(m) }

var (
	key   = conversation.Key{User: "u", Agent: "a", Thread: "t"}
	other = conversation.Key{User: "u", Agent: "a", Thread: "other"}
)

// The state of a session in these tests is the texts that it has answered.
type (
	turn      = conversation.Turn[[]string]
	processor = conversation.Processor[[]string]
)

// echo answers word by word.
func echo(_ context.Context, t *turn) error {
	t.State = append(t.State, t.Event.Text)
	for word := range strings.SplitAfterSeq(t.Event.Text, " ") {
		if err := t.Token(word); err != nil {
			return err
		}
	}
	return nil
}

// gated is echo that stops after "…" until it gets a value from gate.
func gated(gate <-chan struct{}) processor {
	return func(ctx context.Context, t *turn) error {
		t.State = append(t.State, t.Event.Text)
		before, after, waits := strings.Cut(t.Event.Text, "…")
		if _ = t.Token(before); waits {
			select {
			case <-gate:
			case <-ctx.Done():
			}
		}
		return t.Token(after)
	}
}

func newHub(t *testing.T, store eventhub.Store) *eventhub.Hub {
	hub := eventhub.New(eventhub.Config{Store: store, Logger: slog.New(slog.DiscardHandler)})
	t.Cleanup(func() { require.NoError(t, hub.Close(context.Background())) })
	return hub
}

// pipes is a listener whose connections work on the clock of a synctest bubble.
type pipes struct {
	accepted chan net.Conn
	close    sync.Once
}

func (p *pipes) Accept() (net.Conn, error) {
	if conn, ok := <-p.accepted; ok {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func (p *pipes) Close() error {
	p.close.Do(func() { close(p.accepted) })
	return nil
}

func (*pipes) Addr() net.Addr { return &net.TCPAddr{} }

// node is a running service with a hub and a server of its own.
type node struct {
	*conversation.Service
	t    *testing.T
	hub  *eventhub.Hub
	url  string
	http *http.Client
	stop func()
}

// start returns a node within a bubble, once it is idle.
func start(t *testing.T, store eventhub.Store, process processor, config conversation.Config, middleware ...func(*http.Request) *http.Request) *node {
	listener := &pipes{accepted: make(chan net.Conn)}
	n := startOn(t, listener, store, process, config, middleware...)
	n.url = "ws://localhost"
	n.http = &http.Client{Transport: &http.Transport{DisableKeepAlives: true, DialContext: func(context.Context, string, string) (net.Conn, error) {
		near, far := net.Pipe()
		listener.accepted <- far
		return near, nil
	}}}
	synctest.Wait()
	return n
}

func listen(t *testing.T) net.Listener {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	return listener
}

func startOn(t *testing.T, listener net.Listener, store eventhub.Store, process processor, config conversation.Config, middleware ...func(*http.Request) *http.Request) *node {
	if config.Authorize == nil {
		config.Authorize = conversation.AllowAll
	}
	n := &node{t: t, hub: newHub(t, store), url: "ws://" + listener.Addr().String()}
	var err error
	n.Service, err = conversation.New(n.hub, process, config)
	require.NoError(t, err)

	mux := http.NewServeMux()
	mux.Handle("/chat/{session}", n.Service)
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		for _, change := range middleware {
			r = change(r)
		}
		n.ServeHTTP(w, r)
	})
	server := &http.Server{Handler: mux, ReadTimeout: time.Minute, WriteTimeout: time.Minute}
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { assert.NoError(t, n.Run(ctx)) })
	go func() { _ = server.Serve(listener) }()
	n.stop = func() {
		cancel()
		running.Wait()
	}
	t.Cleanup(func() {
		n.stop()
		_ = server.Close()
	})
	return n
}

func inBubble(t *testing.T, test func(*testing.T, eventhub.Store)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(t, eventhub.NewMemoryStore()) })
}

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func (n *node) submit(key conversation.Key, requestID, text string) eventhub.Envelope {
	n.t.Helper()
	env, err := n.Submit(n.t.Context(), key, conversation.Event{Kind: conversation.UserMessage, RequestID: requestID, Text: text})
	require.NoError(n.t, err)
	return env
}

func (n *node) state(key conversation.Key) []string {
	n.t.Helper()
	state, err := conversation.StateOf[[]string](n.t.Context(), n.hub, key)
	require.NoError(n.t, err)
	return state
}

func (n *node) effects(key conversation.Key) (found []outbox.Effect) {
	n.t.Helper()
	for e, err := range outbox.List(n.t.Context(), n.hub, outbox.Query{Session: key.String()}) {
		require.NoError(n.t, err)
		found = append(found, e)
	}
	return found
}

// expectEffect checks the first of the usual session, once the bubble is idle.
func (n *node) expectEffect(status outbox.Status, attempts int) {
	n.t.Helper()
	synctest.Wait()
	e := n.effects(key)[0]
	require.Equal(n.t, []any{status, attempts}, []any{e.Status, e.Attempts})
}

func (n *node) history() (events []eventhub.Envelope) {
	n.t.Helper()
	require.NoError(n.t, n.hub.Flush(n.t.Context()))
	for env, err := range n.hub.History(n.t.Context(), eventhub.Filter{}, eventhub.Cursor{}) {
		require.NoError(n.t, err)
		events = append(events, env)
	}
	return events
}

// dial returns a socket that nobody reads, or the status and body of the refusal.
func (n *node) dial(path string, header http.Header) (socket *websocket.Conn, status int, body string) {
	n.t.Helper()
	socket, response, err := websocket.Dial(n.t.Context(), n.url+path, &websocket.DialOptions{HTTPClient: n.http, HTTPHeader: header})
	require.NotNil(n.t, response, err)
	if err != nil {
		defer response.Body.Close()
		text, _ := io.ReadAll(response.Body)
		return nil, response.StatusCode, string(text)
	}
	socket.SetReadLimit(-1)
	n.t.Cleanup(func() { _ = socket.CloseNow() })
	return socket, response.StatusCode, ""
}

type frame struct {
	Type      string `json:"type"`
	ID        string `json:"id,omitempty"`
	RequestID string `json:"requestId,omitempty"`
	Position  int64  `json:"position,omitempty"`
	Text      string `json:"text,omitempty"`
	Reset     bool   `json:"reset,omitempty"`
	Content   string `json:"content,omitempty"`
	Code      string `json:"code,omitempty"`
	Message   string `json:"message,omitempty"`
	Retryable bool   `json:"retryable,omitempty"`
}

type client struct {
	t       *testing.T
	socket  *websocket.Conn
	frames  chan frame
	closed  error             // once frames is closed
	preview map[string]string // by request, as a page would show it
}

func (n *node) connect(key conversation.Key, query ...string) *client {
	n.t.Helper()
	socket, _, refusal := n.dial("/?session="+key.String()+strings.Join(query, ""), nil)
	require.NotNil(n.t, socket, refusal)
	c := &client{t: n.t, socket: socket, frames: make(chan frame, 4096), preview: map[string]string{}}
	go func() {
		defer close(c.frames)
		for {
			var data []byte
			var f frame
			if _, data, c.closed = socket.Read(context.Background()); c.closed != nil || !assert.NoError(c.t, json.Unmarshal(data, &f)) {
				return
			}
			c.frames <- f
		}
	}()
	return c
}

func (c *client) sendText(text string) {
	c.t.Helper()
	require.NoError(c.t, c.socket.Write(c.t.Context(), websocket.MessageText, []byte(text)))
}

func (c *client) send(f frame) {
	c.t.Helper()
	c.sendText(eventhub.ValueOf(f).String())
}

func (c *client) say(requestID, text string) {
	c.t.Helper()
	c.send(frame{Type: "message", RequestID: requestID, Text: text})
}

func (c *client) ack(f frame) frame {
	c.t.Helper()
	c.send(frame{Type: "ack", ID: f.ID})
	return f
}

func (c *client) drop() { _ = c.socket.CloseNow() }

func (c *client) next() (f frame) {
	c.t.Helper()
	select {
	case got, ok := <-c.frames:
		if f = got; !ok {
			c.t.Fatal("the connection has ended:", c.closed)
		}
	case <-time.After(time.Minute):
		c.t.Fatal("no frame came")
	}
	if f.Reset {
		c.preview[f.RequestID] = ""
	}
	c.preview[f.RequestID] += f.Text
	return f
}

// await passes over tokens and acceptances, and fails on any other frame but the one wanted.
func (c *client) await(kind string) frame {
	c.t.Helper()
	for {
		if f := c.next(); f.Type == kind || f.Type != "token" && f.Type != "accepted" {
			require.Equal(c.t, kind, f.Type, "%+v", f)
			return f
		}
	}
}

// expectQuiet is for use within a bubble.
func (c *client) expectQuiet() {
	c.t.Helper()
	if synctest.Wait(); len(c.frames) > 0 {
		c.t.Fatalf("an unexpected frame: %+v", <-c.frames)
	}
}

// end waits for the connection to end, and returns its close code.
func (c *client) end() websocket.StatusCode {
	for range c.frames {
		continue
	}
	return websocket.CloseStatus(c.closed)
}
