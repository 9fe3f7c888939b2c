package provider_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"testing/synctest"
	"time"
	"unicode/utf8"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/provider/internal/modeltest"
	"github.com/eventhub-go/eventhub/provider/openai"
)

func TestCharacterSplitBetweenDeltasStaysIntact(t *testing.T) {
	eachVendor(t, func(t *testing.T, v vendor) {
		for want, deltas := range map[string][]string{
			"a😀b":       {`a\ud83d`, `\uDE00b`},
			"c😀d":       {"c\xf0", "\x9f", "", "\x98\x80d"},
			"é":         {`\udcc3`, `\udca9`},
			`\ud83d!`:   {`\\ud83d`, `!`},
			"e\uFFFD":   {`e\ud83d`},
			"f\uFFFDg":  {"f\xf0\x9f", "g"},
			"\\😀\uFFFD": {`\\\ud83d`, `\ude00\ude00`},
		} {
			store := eventhub.NewMemoryStore()
			p := v.at(t, modeltest.Serve(t, modeltest.Stream(v.text(deltas...))))
			for _, mode := range []provider.Mode{provider.Live, provider.Playback} {
				got := read(t, recorder(t, store, mode).Stream(t.Context(), p, ask("hi"), 1))
				require.NoError(t, got.Err)
				assert.Equal(t, want, got.Text)
				for _, event := range got.Events {
					if delta, ok := event.(provider.TextDelta); ok {
						assert.True(t, utf8.ValidString(delta.Delta), "%q", delta.Delta)
					}
				}
			}
		}
		first, second := strings.SplitAfter(v.call(`{\"a\":\"<\ud83d`, v.toolStop), "\n\n"), strings.SplitAfter(v.call(`\ude00>\"}`, v.toolStop), "\n\n")
		at := slices.IndexFunc(first, func(event string) bool { return strings.Contains(event, "ud83d") })
		split := strings.Join(first[:at+1], "") + strings.Join(second[at:], "")
		assert.Equal(t, eventhub.ValueOf(map[string]string{"a": "<😀>"}), read(t, v.canned(t, split).Stream(t.Context(), ask("hi"))).Calls[0].Input)
	})
}

func TestStreamCutAtAnyByteIsAnErrorAndIsNotRecorded(t *testing.T) {
	eachVendor(t, func(t *testing.T, v vendor) {
		body := strings.TrimSpace(v.call(`{\"cents\":100}`, v.toolStop))
		live := recorder(t, eventhub.NewMemoryStore(), provider.Live)
		for cut := range len(body) {
			got := read(t, live.Stream(t.Context(), v.canned(t, body[:cut]), ask("pay"), 1))
			require.ErrorIs(t, got.Err, provider.ErrNetwork, "cut at %d", cut)
		}
		assert.Empty(t, list(t, live))
		assert.Len(t, read(t, live.Stream(t.Context(), v.canned(t, body), ask("pay"), 1)).Calls, 1)
	})
}

func TestBrokenConnectionIsRetryable(t *testing.T) {
	eachVendor(t, func(t *testing.T, v vendor) {
		server := modeltest.Serve(t, func(w http.ResponseWriter, _ *http.Request) {
			first, _, _ := strings.Cut(v.call("{}", v.toolStop), "\n\n")
			fmt.Fprint(w, first+"\n\n")
			_ = http.NewResponseController(w).Flush()
			panic(http.ErrAbortHandler)
		})
		got := read(t, v.at(t, server).Stream(t.Context(), ask("pay")))
		assert.Equal(t, "On it", got.Text)
		require.ErrorIs(t, got.Err, provider.ErrNetwork)
		_, retry := provider.Retryable(got.Err)
		assert.True(t, retry)
	})
}

func TestErrorAfterStatus200RunsNoToolAndIsNotRecorded(t *testing.T) {
	eachVendor(t, func(t *testing.T, v vendor) {
		events := strings.SplitAfter(v.call(`{}`, v.toolStop), "\n\n")
		start := strings.Join(events[:len(events)-2], "")
		for tail, kind := range map[string]error{
			"event: error\n" + modeltest.Events(`{"type":"error","error":{"type":"overloaded_error","message":"why"}}`): provider.ErrServer,
			modeltest.Events(`{"error":{"type":"rate_limit_error","message":"why"}}`):                                   provider.ErrRateLimited,
			modeltest.Events(`{"error":{"code":400,"message":"why"}}`):                                                  provider.ErrInvalidRequest,
			modeltest.Events(`{"error":"why"}`):                                                                         provider.ErrServer,
			"error: {\"code\":400,\"message\":\"why: over the context size\"}\n\n":                                      provider.ErrContextExceeded,
			"event: error\ndata: why\n\n":                                                                               provider.ErrServer,
			modeltest.Events(`why`):                                                                                     provider.ErrBadResponse,
		} {
			live := recorder(t, eventhub.NewMemoryStore(), provider.Live)
			p := v.at(t, modeltest.Serve(t, modeltest.Stream(start+tail+events[len(events)-2])))
			got := read(t, live.Stream(t.Context(), p, ask("pay"), 1))
			require.ErrorIs(t, got.Err, kind, tail)
			assert.Equal(t, "On it", got.Text)
			assert.Empty(t, list(t, live))
		}
	})
}

func TestHalfToolCallNeverAppears(t *testing.T) {
	eachVendor(t, func(t *testing.T, v vendor) {
		for _, input := range []string{`{\"cents\":1`, ``} {
			got := read(t, v.canned(t, v.call(input, v.lengthStop)).Stream(t.Context(), ask("pay")))
			require.NoError(t, got.Err)
			assert.Equal(t, provider.Stop{Reason: provider.StopMaxTokens, Raw: v.lengthStop}, got.Stop)
			assert.Equal(t, provider.AssistantMessage("On it"), got.Result.Message)
		}
		got := read(t, v.canned(t, v.call(`{\"cents\":1`, v.toolStop)).Stream(t.Context(), ask("pay")))
		require.ErrorIs(t, got.Err, provider.ErrBadResponse)
		require.ErrorContains(t, got.Err, `the input for tool "pay" is not JSON: {"cents":1`)

		got = read(t, v.canned(t, v.call(``, v.toolStop)).Stream(t.Context(), ask("pay")))
		assert.Equal(t, []provider.ToolCall{{ID: "t1", Name: "pay", Input: eventhub.ValueOf(struct{}{})}}, got.Calls)
	})
}

func TestHugeLineAndKeepAlivesAreRead(t *testing.T) {
	eachVendor(t, func(t *testing.T, v vendor) {
		long := strings.Repeat("x", 4<<20)
		body := ": wait\n\n:\n\n" + strings.ReplaceAll(v.text("a", long), "\n\n", "\n\n: still here\n\ndata:\n\n")
		result, err := provider.Collect(v.at(t, modeltest.Serve(t, modeltest.Stream(body))).Stream(t.Context(), ask("hi")))
		require.NoError(t, err)
		assert.Equal(t, []int{1 + len(long), len(long)}, []int{len(result.Message.Text()), strings.Count(result.Message.Text(), "x")})
	})
}

type endless struct{}

func (endless) Read(p []byte) (int, error) { return copy(p, strings.Repeat("x", len(p))), nil }

func TestEndlessLineIsRefused(t *testing.T) {
	client := &http.Client{Transport: modeltest.Transport(func(*http.Request) io.Reader { return endless{} })}
	_, err := provider.Collect(vendors[0].with(t, openai.Config{BaseURL: "http://127.0.0.1", Client: client}).Stream(t.Context(), ask("hi")))
	require.ErrorIs(t, err, provider.ErrBadResponse)
	require.ErrorContains(t, err, "32 MiB")
}

func TestEverySpellingOfAnEventStreamIsRead(t *testing.T) {
	eachVendor(t, func(t *testing.T, v vendor) {
		plain := v.text("a", "b")
		lines := strings.ReplaceAll(plain, `"delta":`, "\ndata: \"delta\":")
		for _, body := range []string{
			lines, strings.ReplaceAll(lines, "\n", "\r\n"), strings.ReplaceAll(lines, "\n", "\r"), "\uFEFF" + plain, "\n\n" + plain,
			strings.ReplaceAll(plain, "data: ", "id: 1\nretry: 5\ndata:"), strings.TrimSuffix(plain, "\n"),
		} {
			client := &http.Client{Transport: modeltest.Transport(func(*http.Request) io.Reader { return iotest.OneByteReader(strings.NewReader(body)) })}
			for _, p := range []provider.Provider{v.canned(t, body), v.with(t, openai.Config{BaseURL: "http://127.0.0.1", Client: client})} {
				got := read(t, p.Stream(t.Context(), ask("hi")))
				require.NoError(t, got.Err, "%q", body)
				assert.Equal(t, "ab", got.Text)
			}
		}
	})
}

// paced sends a piece every 40 seconds, and then hangs.
func paced(pieces ...string) *http.Client {
	return &http.Client{Transport: modeltest.Transport(func(r *http.Request) io.Reader {
		body, w := io.Pipe()
		context.AfterFunc(r.Context(), func() { _ = w.CloseWithError(r.Context().Err()) })
		go func() {
			for _, piece := range pieces {
				time.Sleep(40 * time.Second)
				_, _ = io.WriteString(w, piece)
			}
		}()
		return body
	})}
}

func TestOnlyASilentServerIsAStall(t *testing.T) {
	eachVendor(t, func(t *testing.T, v vendor) {
		synctest.Test(t, func(t *testing.T) {
			events := strings.SplitAfter(v.text("a", "b"), "\n\n")
			config := openai.Config{BaseURL: "http://127.0.0.1", IdleTimeout: time.Minute}

			config.Client = paced(append([]string{":\n\n", ":\n\n", ":\n\n"}, events[:len(events)-1]...)...)
			for _, err := range v.with(t, config).Stream(t.Context(), ask("hi")) {
				require.NoError(t, err)
				time.Sleep(time.Hour)
			}

			config.Client = paced(events[:2]...)
			start := time.Now()
			got := read(t, v.with(t, config).Stream(t.Context(), ask("hi")))
			require.ErrorIs(t, got.Err, provider.ErrNetwork)
			require.ErrorContains(t, got.Err, "sent nothing for 1m0s")
			require.NotErrorIs(t, got.Err, context.Canceled)
			assert.Equal(t, 140*time.Second, time.Since(start))
		})
	})
}

func TestServerThatNeverAnswersIsAStall(t *testing.T) {
	server := modeltest.Serve(t, func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	_, err := provider.Collect(vendors[0].with(t, openai.Config{BaseURL: server.URL, IdleTimeout: 30 * time.Millisecond}).Stream(t.Context(), ask("hi")))
	require.ErrorIs(t, err, provider.ErrNetwork)
	require.ErrorContains(t, err, "IdleTimeout")
}

func TestDeltasArriveAtOnceAndLeavingHangsUp(t *testing.T) {
	eachVendor(t, func(t *testing.T, v vendor) {
		hungUp := make(chan bool, 2)
		p := v.at(t, modeltest.Serve(t, func(w http.ResponseWriter, r *http.Request) {
			fmt.Fprint(w, strings.SplitAfter(v.call("{}", v.toolStop), "\n\n")[0])
			_ = http.NewResponseController(w).Flush()
			<-r.Context().Done()
			hungUp <- true
		}))
		for event, err := range p.Stream(t.Context(), ask("hi")) {
			require.NoError(t, err)
			assert.Equal(t, provider.TextDelta{Delta: "On it"}, event)
			break
		}
		<-hungUp

		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		var last error
		for _, last = range p.Stream(ctx, ask("hi")) {
			cancel()
		}
		<-hungUp
		require.ErrorIs(t, last, context.Canceled)
		_, retry := provider.Retryable(last)
		assert.False(t, retry)
	})
}

func FuzzStream(f *testing.F) {
	for _, v := range vendors {
		f.Add(v.text(`a\ud83d`, `\ude00`, "\xc3"))
		f.Add(v.call(`{\"a\":\"<\"}`, v.toolStop))
		f.Add(v.call(`{`, v.lengthStop))
	}
	f.Add(modeltest.Events(`{"choices":[{"delta":{"reasoning":"a","reasoning_details":[{"type":"reasoning.text","text":"a"}]},"finish_reason":"stop"}]}`))
	f.Add("event: error\rdata: [{\"error\":{\"code\":429,\"metadata\":{\"raw\":1}}}]\r\r")
	f.Fuzz(func(t *testing.T, body string) {
		for _, v := range vendors {
			got := read(t, v.canned(t, body).Stream(t.Context(), ask("hi")))
			assert.True(t, utf8.ValidString(got.Text+got.Thinking))
			if got.Err != nil {
				require.ErrorAs(t, got.Err, new(*provider.Error))
			}
		}
	})
}
