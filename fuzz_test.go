package eventhub_test

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"regexp"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
)

func sampleLines(f *testing.F) (lines []string) {
	for _, event := range slices.Concat(sample.EachType(), sample.Awkward()) {
		line, err := envelopeOf(event).MarshalJSON()
		require.NoError(f, err)
		lines = append(lines, string(line))
	}
	return lines
}

func requireSurvivesWriting(t *testing.T, env eventhub.Envelope) {
	t.Helper()
	line, err := env.MarshalJSON()
	require.NoError(t, err)
	require.True(t, json.Valid(line) && utf8.Valid(line) && !bytes.ContainsAny(line, "\r\n"), "%q", line)
	var again eventhub.Envelope
	require.NoError(t, again.UnmarshalJSON(line))
	require.Equal(t, env, again)
}

func FuzzEnvelope(f *testing.F) {
	for _, line := range sampleLines(f) {
		f.Add(line)
	}
	f.Add(`{"id":"01980000-0000-7000-8000-000000000001","name":"a.b","timestamp":1769688000033,"tenant":"t","actor":{"type":"staff"},"priority":"low","position":2}`)
	f.Fuzz(func(t *testing.T, text string) {
		var env eventhub.Envelope
		if err := env.UnmarshalJSON([]byte(text)); err != nil {
			require.ErrorIs(t, err, eventhub.ErrInvalid)
			return
		}
		require.True(t, json.Valid([]byte(text)), "it took what is not JSON")
		requireSurvivesWriting(t, env)
	})
}

func FuzzDelta(f *testing.F) {
	f.Add("nul \x00 \u2028 \xf0\x9f \xed\xb2\x80 \\ud83d")
	f.Fuzz(func(t *testing.T, text string) { requireSurvivesWriting(t, envelopeOf(sample.Delta(text))) })
}

func FuzzValue(f *testing.F) {
	f.Add(` { "a" : [1e400, -0.5, "\ud83d", null, true], "a": {} } `)
	f.Fuzz(func(t *testing.T, text string) {
		var value eventhub.Value
		var want bytes.Buffer
		err := value.UnmarshalJSON([]byte(text))
		if json.Compact(&want, []byte(text)) != nil {
			require.Error(t, err)
		} else if utf8.ValidString(text) && len(text) <= 2*512 {
			require.NoError(t, err)
			require.Equal(t, want.String(), value.String())
		}
	})
}

func FuzzReader(f *testing.F) {
	file := strings.Join(sampleLines(f)[:3], "\r\n\n")
	for _, seed := range []string{file, "\ufeff" + file, asUTF16(file, binary.LittleEndian), asUTF16("\ufeff"+file, binary.BigEndian)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, file string) {
		reader, last := eventhub.NewReader(strings.NewReader(file)), 0
		reader.MaxLineSize = 300
		for env, err := range reader.All() {
			if refused, ok := errors.AsType[*eventhub.LineError](err); ok {
				require.Equal(t, reader.Line(), refused.Line)
			} else {
				require.NoError(t, err)
				requireSurvivesWriting(t, env)
			}
			require.Greater(t, reader.Line(), last)
			last = reader.Line()
		}
	})
}

func FuzzCursor(f *testing.F) {
	f.Add(eventhub.NewCursor(7, 9).String(), eventhub.NewCursor(7, 1<<40).String())
	f.Add("0000000000000001-00000000A0000000", "")
	f.Fuzz(func(t *testing.T, a, b string) {
		first, err := eventhub.ParseCursor(a)
		if err != nil {
			require.ErrorIs(t, err, eventhub.ErrCursorMalformed)
			return
		}
		require.Equal(t, a, first.String())
		if second, err := eventhub.ParseCursor(b); err == nil && first.Log() == second.Log() {
			require.Equal(t, a < b, first.Seq() < second.Seq())
		}
	})
}

func FuzzNamePattern(f *testing.F) {
	f.Add("task.*ed*", "task.created")
	f.Fuzz(func(t *testing.T, pattern, name string) {
		filter := eventhub.Filter{Names: []string{pattern}}
		if filter.Validate() != nil || !utf8.ValidString(name) {
			return
		}
		want := regexp.MustCompile(`(?s)^` + strings.ReplaceAll(regexp.QuoteMeta(pattern), `\*`, `.*`) + `$`).MatchString(name)
		require.Equal(t, want, filter.Match(envelopeOf(sample.Named(name))))
	})
}
