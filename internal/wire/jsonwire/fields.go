package jsonwire

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Mode is what the methods of [Fields] do with a field.
type Mode uint8

// The modes.
const (
	Encoding  Mode = iota // append it to Out
	Decoding              // set it from the object that was given to Split
	Measuring             // only add its size to Size
)

// Presence says whether a field is always written, or left out when empty.
type Presence bool

// The presences. In decoding, a Required string that is absent is an error. Any
// other field that is absent reads as its zero value.
const (
	Required Presence = true
	Optional Presence = false
)

// Fields encodes, decodes or measures a JSON object. The caller lists the object's
// fields by calling one method for each, and Mode decides what is done with them, so
// one list serves all three purposes. The methods return no error: Err keeps the
// first, and the list goes on.
type Fields struct {
	Mode Mode
	Err  error
	Out  []byte // Encoding appends here
	Size int    // the bytes of all texts, without escapes

	members []Member   // of the object being decoded
	inline  [16]Member // backs members, so that most objects need no allocation
}

// Reset readies f for reuse and lets go of what it refers to.
func (f *Fields) Reset() {
	clear(f.inline[:min(len(f.members), len(f.inline))])
	f.members = nil
	f.Err = nil
	f.Out = nil
	f.Size = 0
}

// Split makes text, whose values may nest depth levels, the object to decode.
func (f *Fields) Split(text string, depth int) {
	f.members, f.Err = Members(f.inline[:0], text, depth)
}

// Punctuate writes b when encoding. The caller uses it for the object's braces,
// and must write the opening one before any field.
func (f *Fields) Punctuate(b byte) {
	if f.Mode == Encoding {
		f.Out = append(f.Out, b)
	}
}

// Fail records err as a fault of the field key, unless err is nil or there was an
// earlier fault.
func (f *Fields) Fail(key string, err error) {
	if err != nil && f.Err == nil {
		f.Err = fmt.Errorf("field %q: %w", key, err)
	}
}

// failMismatch records that the field key holds found in place of want.
func (f *Fields) failMismatch(key, found, want string) {
	f.Fail(key, fmt.Errorf("expected %s, found %.40q", want, found))
}

var errMissing = errors.New("missing")

// Member returns the JSON under key, or "" if that is absent or null. If the object
// has the key more than once, the last value that is not null counts.
func (f *Fields) Member(key string, p Presence) string {
	for i := len(f.members) - 1; i >= 0; i-- {
		if m := &f.members[i]; m.Key == key && m.Raw != "null" {
			return m.Raw
		}
	}
	if p == Required {
		f.Fail(key, errMissing)
	}
	return ""
}

// writes reports whether a field is to be written. set says that it is not empty.
func (f *Fields) writes(p Presence, set bool) bool {
	return f.Mode == Encoding && (p == Required || set)
}

// writeKey writes what comes before a field's value. key must need no escapes.
func (f *Fields) writeKey(key string) {
	out := f.Out
	if out[len(out)-1] != '{' {
		out = append(out, ',')
	}
	out = append(out, '"')
	out = append(out, key...)
	out = append(out, '"', ':')
	f.Out = out
}

// Text lists a string.
func (f *Fields) Text(key string, field *string, p Presence) {
	f.Size += len(*field)
	switch {
	case f.writes(p, *field != ""):
		f.writeKey(key)
		f.Out = AppendString(f.Out, *field)
	case f.Mode == Decoding:
		*field = f.decodeText(key, f.Member(key, p))
	}
}

// decodeText returns the string that raw holds, or "" if raw is empty.
func (f *Fields) decodeText(key, raw string) string {
	if strings.HasPrefix(raw, `"`) {
		return Unquote(raw)
	}
	if raw != "" {
		f.failMismatch(key, raw, "a string")
	}
	return ""
}

// OneOf lists a required string, and in every mode refuses a value that is not allowed.
func (f *Fields) OneOf(key string, field *string, allowed ...string) {
	f.Text(key, field, Required)
	if !slices.Contains(allowed, *field) {
		f.failMismatch(key, *field, strings.Join(allowed, " or "))
	}
}

// Texts lists an optional array of strings.
func (f *Fields) Texts(key string, field *[]string) {
	for _, text := range *field {
		f.Size += len(text) + len(`"",`) // so that many empty strings count too
	}
	switch {
	case f.writes(Optional, len(*field) > 0):
		f.writeKey(key)
		f.Out = append(f.Out, '[')
		for _, text := range *field {
			f.Out = AppendString(f.Out, text)
			f.Out = append(f.Out, ',')
		}
		f.Out[len(f.Out)-1] = ']' // replaces the last comma
	case f.Mode == Decoding:
		raw := f.Member(key, Optional)
		if strings.HasPrefix(raw, "[") {
			for _, element := range Elements(raw) {
				*field = append(*field, f.decodeText(key, element))
			}
		} else if raw != "" {
			f.failMismatch(key, raw, "an array of strings")
		}
	}
}

// Raw lists a field that holds compact JSON, in which "" stands for null.
func (f *Fields) Raw(key string, field *string, p Presence) {
	f.Size += len(*field)
	switch {
	case f.writes(p, *field != ""):
		f.writeKey(key)
		if *field == "" {
			f.Out = append(f.Out, "null"...)
		} else {
			f.Out = append(f.Out, *field...)
		}
	case f.Mode == Decoding:
		if raw := f.Member(key, Optional); raw != "" {
			*field, _ = Compact(raw, len(raw)) // Split has checked it
		}
	}
}

// Flag lists a boolean.
func (f *Fields) Flag(key string, field *bool, p Presence) {
	switch {
	case f.writes(p, *field):
		f.writeKey(key)
		f.Out = strconv.AppendBool(f.Out, *field)
	case f.Mode == Decoding:
		raw := f.Member(key, Optional)
		if raw == "true" {
			*field = true
		} else if raw != "" && raw != "false" {
			f.failMismatch(key, raw, "true or false")
		}
	}
}

// Integer lists a whole number. In decoding it also takes one that ends in ".0",
// as tools write it that hold every number as a float.
func (f *Fields) Integer(key string, field *int64, p Presence) {
	switch {
	case f.writes(p, *field != 0):
		f.writeKey(key)
		f.Out = strconv.AppendInt(f.Out, *field, 10)
	case f.Mode == Decoding:
		raw := f.Member(key, Optional)
		if raw == "" {
			return
		}
		number, err := strconv.ParseInt(strings.TrimSuffix(raw, ".0"), 10, 64)
		*field = number
		if err != nil {
			f.failMismatch(key, raw, "a whole number")
		}
	}
}

// Object lists an optional nested object, whose own fields listFields lists. It is
// written only if set is true, and is not measured.
func (f *Fields) Object(key string, set bool, listFields func()) {
	switch {
	case f.writes(Optional, set):
		f.writeKey(key)
		f.Punctuate('{')
		listFields()
		f.Punctuate('}')
	case f.Mode == Decoding:
		raw := f.Member(key, Optional)
		if raw == "" {
			return
		}
		inner, err := Members(nil, raw, len(raw))
		if err != nil {
			f.failMismatch(key, raw, "an object")
		}
		outer := f.members
		f.members = inner
		listFields()
		f.members = outer
	}
}
