package provider_test

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/provider/anthropic"
	"github.com/eventhub-go/eventhub/provider/internal/modeltest"
	"github.com/eventhub-go/eventhub/provider/openai"
)

func TestRefusalsAreTyped(t *testing.T) {
	for _, c := range []struct {
		status     int
		body, says string
		kind       error
		retry      bool
	}{
		{401, `{"type":"error","error":{"type":"authentication_error","message":"bad key"}}`, "authentication failed (HTTP 401): bad key", provider.ErrAuthentication, false},
		{403, ``, "HTTP 403", provider.ErrAuthentication, false},
		{429, `{"error":{"message":"slow down","code":"rate_limit_exceeded"}}`, "slow down", provider.ErrRateLimited, true},
		{429, `{"error":{"message":"pay up","code":"insufficient_quota"}}`, "pay up", provider.ErrQuota, false},
		{400, `{"error":{"message":"Your credit balance is too low"}}`, "credit", provider.ErrQuota, false},
		{400, `{"error":{"type":"invalid_request_error","message":"prompt is too long: 9 tokens > 8"}}`, "9 tokens > 8", provider.ErrContextExceeded, false},
		{400, `{"error":{"code":"context_length_exceeded","message":"shorten it"}}`, "shorten it", provider.ErrContextExceeded, false},
		{413, `too big`, "too big", provider.ErrContextExceeded, false},
		{400, `{"object":"error","message":"bad field","code":400}`, ": bad field", provider.ErrInvalidRequest, false},
		{400, `[{"error":{"message":"listed"}}]`, "): listed", provider.ErrInvalidRequest, false},
		{400, `{"error":{"message":"upstream","metadata":{"raw":"the cause"}}}`, "upstream: the cause", provider.ErrInvalidRequest, false},
		{422, `{"detail":[{"msg":"missing"}]}`, "missing", provider.ErrInvalidRequest, false},
		{404, `{"error":"no such model"}`, "Config.BaseURL", provider.ErrInvalidRequest, false},
		{529, `{"error":{"type":"overloaded_error","message":"busy"}}`, "busy", provider.ErrServer, true},
		{502, "<h1>Bad\r\n\x1b[2Jgateway</h1>" + strings.Repeat("é", 9000), "<h1>Bad [2Jgateway", provider.ErrServer, true},
		{408, ``, "HTTP 408", provider.ErrServer, true},
		{200, `{"error":{"code":429,"message":"later"}}`, "later", provider.ErrRateLimited, true},
		{200, "\n<html>Sign in</html>", "does not answer with an event stream", provider.ErrInvalidRequest, false},
	} {
		for _, v := range vendors {
			server := modeltest.Serve(t, modeltest.Reply(c.status, c.body))
			err := read(t, v.at(t, server).Stream(t.Context(), ask("hi"))).Err
			require.ErrorIs(t, err, c.kind, c.body)
			require.ErrorContains(t, err, c.says)
			assert.True(t, strings.HasPrefix(err.Error(), v.name+": "), err)
			assert.Less(t, len(err.Error()), 1200)
			_, retry := provider.Retryable(fmt.Errorf("wrapped: %w", err))
			assert.Equal(t, c.retry, retry, err)
			assert.Len(t, server.Seen(), 1)
			if c.status == http.StatusNotFound {
				require.ErrorContains(t, err, server.URL+"/v1/")
			}
		}
	}
}

func TestRetryAfterIsReadAndCapped(t *testing.T) {
	for header, want := range map[string]time.Duration{
		"Retry-After=7": 7 * time.Second, "Retry-After=0.5": time.Second / 2, "Retry-After-Ms=250": time.Second / 4,
		"Retry-After=soon": 0, "Retry-After=-3": 0, "Retry-After=NaN": 0, "Retry-After=1e999": time.Hour,
		"Retry-After=Mon, 01 Jan 2001 00:00:00 GMT": 0, "Retry-After=Fri, 01 Jan 2500 00:00:00 GMT": time.Hour,
	} {
		name, value, _ := strings.Cut(header, "=")
		server := modeltest.Serve(t, func(w http.ResponseWriter, _ *http.Request) {
			w.Header().Set(name, value)
			w.WriteHeader(http.StatusTooManyRequests)
		})
		after, retry := provider.Retryable(read(t, vendors[1].at(t, server).Stream(t.Context(), ask("hi"))).Err)
		assert.True(t, retry)
		assert.Equal(t, want, after, header)
	}
}

func TestSecretsAppearNowhere(t *testing.T) {
	eachVendor(t, func(t *testing.T, v vendor) {
		secrets := []string{key, "pass-in-url", "key-in-query", "key-in-header"}
		all := strings.Join(secrets, " ")
		server := modeltest.Serve(t, modeltest.Stream(v.text("hi")),
			modeltest.Reply(400, `{"error":{"code":"`+key+`","message":"wrong: `+all+`"}}`),
			modeltest.Stream(modeltest.Events(`{"error":"`+all+`"}`)),
			modeltest.Reply(404, strings.Repeat("x", 900)+all),
			func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
		config := openai.Config{
			Model: "m", APIKey: " " + key + "\n", Header: http.Header{"x-gateway-token": {"Bearer key-in-header"}}, Client: &http.Client{},
			BaseURL: strings.Replace(server.URL, "//", "//me:pass-in-url@", 1) + "?key=key-in-query",
		}
		p := v.with(t, config)
		live, err := provider.NewRecorder(eventhub.NewMemoryStore(), provider.RecorderConfig{Mode: provider.Live, RecordFailures: true})
		require.NoError(t, err)
		values := []any{config, &config, anthropic.Config(config), p, live.Wrap(p)}
		for n := 1; n <= 5; n++ {
			err := read(t, live.Stream(t.Context(), p, ask("hi"), n)).Err
			require.Equal(t, n == 1, err == nil)
			values = append(values, err)
		}
		var out strings.Builder
		for _, value := range values {
			fmt.Fprintf(&out, "%v %+[1]v %#[1]v %[1]s %[1]d\n", value)
			slog.New(slog.NewJSONHandler(&out, nil)).Info("", "value", value, "inside", []any{value})
			slog.New(slog.NewTextHandler(&out, nil)).Info("", "value", value)
			require.NoError(t, json.NewEncoder(&out).Encode(value))
		}
		out.WriteString(export(t, live))
		assert.Contains(t, out.String(), "wrong: [redacted]")
		for _, secret := range secrets {
			assert.NotContains(t, out.String(), secret)
			assert.Contains(t, fmt.Sprint(server.Seen()[0])+"pass-in-url", secret)
		}
	})
}

func TestRedirectsAreNotFollowed(t *testing.T) {
	eachVendor(t, func(t *testing.T, v vendor) {
		other := modeltest.Serve(t, modeltest.Stream(v.text("hi")))
		server := modeltest.Serve(t, http.RedirectHandler(other.URL, http.StatusTemporaryRedirect).ServeHTTP)
		own := &http.Client{}
		err := read(t, v.with(t, openai.Config{BaseURL: server.URL, APIKey: key, Client: own}).Stream(t.Context(), ask("hi"))).Err
		require.ErrorIs(t, err, provider.ErrInvalidRequest)
		require.ErrorContains(t, err, "redirects to "+other.URL)
		assert.Empty(t, other.Seen())
		assert.Nil(t, own.CheckRedirect, "the caller's client must stay as it was")
	})
}

func TestBaseURLMayBeSpelledAnyWay(t *testing.T) {
	eachVendor(t, func(t *testing.T, v vendor) {
		end := map[string]string{"anthropic": "/messages", "openai": "/chat/completions"}[v.name]
		cases := map[string]string{
			"": "/v1" + end, "/": "/v1" + end, "/v1": "/v1" + end, "/v1/": "/v1" + end, "/api": "/api/v1" + end, "/api/v1//": "/api/v1" + end,
			"/own" + end + "/": "/own" + end, "/a%2Fb?api-version=1": "/a%2Fb/v1" + end + "?api-version=1",
			"/v1beta/x": map[string]string{"anthropic": "/v1beta/x/v1", "openai": "/v1beta/x"}[v.name] + end,
		}
		for base, want := range cases {
			server := modeltest.Serve(t, modeltest.Stream(v.text("hi")))
			require.NoError(t, read(t, v.with(t, openai.Config{BaseURL: server.URL + base}).Stream(t.Context(), ask("hi"))).Err)
			assert.Equal(t, want, server.Seen()[0].URI, base)
		}
	})
}

func TestKeyComesOnlyFromConfig(t *testing.T) {
	t.Setenv("ANTHROPIC_API_KEY", key)
	t.Setenv("OPENAI_API_KEY", key)
	eachVendor(t, func(t *testing.T, v vendor) {
		server := modeltest.Serve(t, modeltest.Reply(401, ""))
		err := read(t, v.with(t, openai.Config{BaseURL: server.URL}).Stream(t.Context(), ask("hi"))).Err
		require.ErrorContains(t, err, "Config.APIKey is empty")
		assert.NotContains(t, server.Seen()[0].Header, "Authorization")
		assert.NotContains(t, server.Seen()[0].Header, "X-Api-Key")
	})
}

func TestWrongConfigIsRefused(t *testing.T) {
	eachVendor(t, func(t *testing.T, v vendor) {
		for field, config := range map[string]openai.Config{
			"Model":       {},
			"BaseURL":     {Model: "m", BaseURL: "localhost:11434"},
			"APIKey":      {Model: "m", APIKey: "a\n" + key},
			"Header":      {Model: "m", Header: http.Header{"A": {key + "\r\nB: c"}}},
			"IdleTimeout": {Model: "m", IdleTimeout: -1},
		} {
			_, err := v.new(config)
			require.ErrorIs(t, err, eventhub.ErrInvalid)
			require.ErrorContains(t, err, v.name+".Config."+field)
			assert.NotContains(t, err.Error(), key)
		}
	})
}
