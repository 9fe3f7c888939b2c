package eventhub

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/eventhub-go/eventhub/internal/wire/jsonwire"
)

// maxDepth is how deep the JSON of a Value may nest.
const maxDepth = 512

// Value is immutable JSON. It keeps key order, escapes and the digits of
// numbers; only white space between tokens is dropped. The zero Value is null.
// Values can be compared with ==.
type Value struct {
	json string // empty for null
	err  error
}

// ValueOf encodes v now, as encoding/json does, so later changes to v do not
// show. Pass a [json.RawMessage] for text that is JSON already. If v cannot be
// encoded, the error comes back from publishing the event, and from [Value.Err].
func ValueOf(v any) Value {
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(v); err != nil {
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok && strings.HasSuffix(syntax.Error(), "exceeded max depth") {
			err = explainDepth(jsonwire.ErrTooDeep)
		}
		return Value{err: err}
	}
	return parseValue(strings.TrimSuffix(text.String(), "\n"))
}

func parseValue(text string) Value {
	text, err := jsonwire.Compact(text, maxDepth)
	if err != nil || text == "null" {
		return Value{err: explainDepth(err)}
	}
	return Value{json: text}
}

func explainDepth(err error) error {
	if errors.Is(err, jsonwire.ErrTooDeep) {
		return fmt.Errorf("%w: the limit is %d levels", err, maxDepth)
	}
	return err
}

// Decode reads the JSON into the value that target points to. Where that has
// no type for a number, the number becomes a [json.Number] and keeps its digits.
func (v Value) Decode(target any) error {
	if v.err != nil {
		return v.err
	}
	decoder := json.NewDecoder(strings.NewReader(v.String()))
	decoder.UseNumber()
	return decoder.Decode(target)
}

// Err returns the error, if any, that [ValueOf] met.
func (v Value) Err() error { return v.err }

// IsZero reports whether v is null.
func (v Value) IsZero() bool { return v.json == "" && v.err == nil }

// String returns the JSON text.
func (v Value) String() string {
	if v.json == "" {
		return "null"
	}
	return v.json
}

// MarshalJSON implements [json.Marshaler].
func (v Value) MarshalJSON() ([]byte, error) {
	if v.err != nil {
		return nil, v.err
	}
	return []byte(v.String()), nil
}

// UnmarshalJSON implements [json.Unmarshaler].
func (v *Value) UnmarshalJSON(data []byte) error {
	parsed := parseValue(string(data))
	if parsed.err == nil {
		*v = parsed
	}
	return parsed.err
}
