package provider_test

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider"
)

var awkward = provider.Reply{
	Thinking: "Grüße", Deltas: []string{"half \xf0\x9f", "\x98\x80 <\r\n\u2028\x00"},
	Calls: []provider.ToolCall{provider.Call("f", map[string]any{"n": int64(9007199254740993), "s": "<é>"})},
}

// exported returns the file of the given requests, each answered by awkward.
func exported(t testing.TB, store eventhub.Store, requests ...provider.Request) string {
	live := recorder(t, store, provider.Live)
	for _, request := range requests {
		require.NoError(t, read(t, live.Stream(t.Context(), provider.Script(awkward), request, 1)).Err)
	}
	return export(t, live)
}

func TestExportIsStable(t *testing.T) {
	requests := []provider.Request{fullRequest()}
	for i := range 70 {
		requests = append(requests, ask(fmt.Sprint(i)))
	}
	file := exported(t, eventhub.NewMemoryStore(), requests...)
	slices.Reverse(requests)
	assert.Equal(t, file, exported(t, eventhub.NewMemoryStore(), requests...))
	assert.Contains(t, file, "\n        {\"thinking\":\"Grüße\"},\n")

	playback := recorder(t, openStore(t), provider.Playback)
	for range 2 {
		n, err := playback.Import(t.Context(), strings.NewReader(file))
		require.NoError(t, err)
		assert.Equal(t, 71, n)
		assert.Equal(t, file, export(t, playback))
	}
	assert.Equal(t, read(t, provider.Script(awkward).Stream(t.Context(), fullRequest())), read(t, playback.Stream(t.Context(), says(), fullRequest(), 1)))
}

func TestImportTakesTheFileHoweverItWasSaved(t *testing.T) {
	for _, file := range []string{exported(t, eventhub.NewMemoryStore(), fullRequest()), exported(t, eventhub.NewMemoryStore())} {
		windows := "\uFEFF" + strings.ReplaceAll(file, "\n", "\r\n")
		wide, err := binary.Append(nil, binary.LittleEndian, utf16.Encode([]rune(windows)))
		require.NoError(t, err)
		unhashed := strings.Replace(file, `"hash": "`+hash(t, fullRequest())+`",`, "", 1)
		for _, saved := range []string{windows, string(wide), strings.ReplaceAll(file, "\n", ""), strings.ReplaceAll(file, "<", `\u003c`), unhashed} {
			r := recorder(t, eventhub.NewMemoryStore(), provider.Playback)
			_, err := r.Import(t.Context(), strings.NewReader(saved))
			require.NoError(t, err)
			assert.Equal(t, file, export(t, r))
		}
	}
}

func TestImportNamesLineAndCauseAndStoresNothing(t *testing.T) {
	entry := func(prompt string) string {
		return `{"occurrence":1,"request":{"provider":"p","model":"m","messages":[{"role":"user","parts":[{"kind":"text","text":"` + prompt + `"}]}]},` +
			"\n" + `"events":[{"text":"x"}],"result":{"message":{"role":"assistant"},"stop":{"reason":"end"}}}`
	}
	second := func(old, changed string) string {
		return "{\"version\":1,\n\n\"recordings\":[" + entry("a") + ",\n" + strings.Replace(entry("b"), old, changed, 1) + "]}"
	}
	for _, c := range []struct {
		file, cause string
		line        int
	}{
		{"", "empty", 1},
		{"[]", "not a file of recordings", 1},
		{`{"version":1}`, "not a file of recordings", 1},
		{`{"version":"1"}`, "whole number", 1},
		{"{\n\"version\":2,\"recordings\":[]}", "newer", 2},
		{strings.TrimSuffix(second("", ""), "]}"), "cut off", 6},
		{second("", "<<<<<<< HEAD\n"), "merge conflict", 5},
		{second(`"x"`, `'x'`), "not JSON", 6},
		{second(`"x"`, "\"\xe9\""), "not UTF-8", 6},
		{second(`"b"`, `"a"`), "same request and occurrence", 5},
		{second(`:1,`, `:0,`), "1 or more", 5},
		{second(`:1,`, `:"1",`), `"occurrence" cannot be a JSON string`, 5},
		{second(`{`, `{"hash":"abc",`), "has been changed", 5},
		{second(`"events"`, `"evnts"`), `unknown field "evnts"`, 5},
		{second(`{"text":"x"}`, `{}`), "event 1 must have", 5},
		{second(`"user"`, `"me"`), `the role is "me"`, 5},
		{second(`"result"`, `"error":{"kind":"odd"},"result"`), `either a "result" or an "error"`, 5},
	} {
		r := recorder(t, eventhub.NewMemoryStore(), provider.Playback)
		_, err := r.Import(t.Context(), strings.NewReader(c.file))
		var at *eventhub.LineError
		require.ErrorAs(t, err, &at, c.cause)
		require.ErrorContains(t, err, c.cause)
		assert.Equal(t, c.line, at.Line, c.cause)
		assert.Empty(t, list(t, r))
	}
}

func FuzzImport(f *testing.F) {
	f.Add(eventhub.ValueOf(json.RawMessage(exported(f, eventhub.NewMemoryStore(), fullRequest()))).String())
	f.Add(`{"recordings":[{"occurrence":1,"request":{"messages":[{"role":"user"}]},"events":[{"text":"a"}],"error":{"kind":"invalidRequest"}}],"version":1}`)
	f.Fuzz(func(t *testing.T, file string) {
		first, second := recorder(t, eventhub.NewMemoryStore(), provider.Playback), recorder(t, eventhub.NewMemoryStore(), provider.Playback)
		if _, err := first.Import(t.Context(), strings.NewReader(file)); err != nil {
			require.ErrorAs(t, err, new(*eventhub.LineError))
			return
		}
		_, err := second.Import(t.Context(), strings.NewReader(export(t, first)))
		require.NoError(t, err)
		assert.Equal(t, export(t, first), export(t, second))
	})
}
