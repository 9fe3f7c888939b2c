// Package jsontext keeps text and JSON unchanged on their way through encoding/json,
// which replaces bytes that are not UTF-8, escapes characters for HTML, and forgets
// the order of an object's members.
package jsontext

import (
	"encoding/json"
	"fmt"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/wire/jsonwire"
)

// String is a JSON string that keeps every byte, even those that are not UTF-8.
type String string

// MarshalJSON implements [json.Marshaler].
func (s String) MarshalJSON() ([]byte, error) {
	return jsonwire.AppendString(nil, string(s)), nil
}

// UnmarshalJSON implements [json.Unmarshaler]. Null leaves s as it is.
func (s *String) UnmarshalJSON(data []byte) error {
	if string(data) == "null" {
		return nil
	}
	if len(data) < len(`""`) || data[0] != '"' {
		return fmt.Errorf("expected a string, found %.40s", data)
	}
	*s = String(jsonwire.Unquote(string(data)))
	return nil
}

// Parse returns JSON text as a Value that is spelled as by [Respell]. If the text is
// not JSON, the Value's Err says so.
func Parse(text string) eventhub.Value {
	return eventhub.ValueOf(json.RawMessage(respeller.Replace(text)))
}

// Plain returns the text of a JSON string, and the JSON of anything else.
func Plain(v eventhub.Value) string {
	if strings.HasPrefix(v.String(), `"`) {
		return jsonwire.Unquote(v.String())
	}
	return Respell(v).String()
}

// Respell writes the characters that json.Marshal escapes for HTML the way that
// [eventhub.ValueOf] does. Values are compared by their text, so this makes a Value
// equal to itself after a round trip through json.Marshal.
func Respell(v eventhub.Value) eventhub.Value {
	text := respeller.Replace(v.String())
	if text == v.String() {
		return v
	}
	return eventhub.ValueOf(json.RawMessage(text))
}

var respeller = strings.NewReplacer(
	`\\`, `\\`, // keeps an escaped backslash from being read as the start of an escape
	`\u003c`, "<",
	`\u003e`, ">",
	`\u0026`, "&",
	"\u2028", `\u2028`,
	"\u2029", `\u2029`,
)
