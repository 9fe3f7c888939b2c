// Package jsontext keeps text and JSON unchanged on their way through
// encoding/json, which replaces bytes that are not UTF-8 and respells strings.
package jsontext

import (
	"encoding/json"
	"fmt"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/wire/jsonwire"
)

// String is a JSON string that keeps every byte.
type String string

// MarshalJSON implements [json.Marshaler].
func (s String) MarshalJSON() ([]byte, error) { return jsonwire.AppendString(nil, string(s)), nil }

// UnmarshalJSON implements [json.Unmarshaler].
func (s *String) UnmarshalJSON(data []byte) error {
	switch {
	case string(data) == "null":
	case len(data) < 2 || data[0] != '"':
		return fmt.Errorf("expected a string, found %.40s", data)
	default:
		*s = String(jsonwire.Unquote(string(data)))
	}
	return nil
}

// Parse returns text, which should be JSON, as a Value spelled as by [Respell].
func Parse(text string) eventhub.Value { return eventhub.ValueOf(json.RawMessage(respell(text))) }

// Respell writes the characters that json.Marshal escapes for HTML the way that
// [eventhub.ValueOf] does, so that a Value is the same after either.
func Respell(v eventhub.Value) eventhub.Value {
	if text := respell(v.String()); text != v.String() {
		return eventhub.ValueOf(json.RawMessage(text))
	}
	return v
}

// The first pair keeps an escaped backslash from being read as an escape's start.
var respell = strings.NewReplacer(`\\`, `\\`, `\u003c`, "<", `\u003e`, ">", `\u0026`, "&", "\u2028", `\u2028`, "\u2029", `\u2029`).Replace
