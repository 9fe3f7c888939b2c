package jsonwire

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// Mode is what a pass over fields does with them.
type Mode uint8

// The modes.
const (
	Encoding Mode = iota
	Decoding
	Measuring
)

// Presence says whether a field is always written, or left out when empty.
type Presence bool

// The presences. A Required string must also be there to be read; other fields
// that are absent read as their zero value.
const (
	Required Presence = true
	Optional Presence = false
)

// Fields passes over the fields of a JSON object to write them, read them or
// add up their size, so that one list of fields serves all three. It keeps the
// first error and goes on.
type Fields struct {
	Mode Mode
	Err  error
	Out  []byte // Encoding appends here
	Size int    // the bytes of all texts, without escapes

	members []Member // of the object being decoded
	spare   [16]Member
}

// Reset readies f for reuse and lets go of what it refers to.
func (f *Fields) Reset() {
	clear(f.spare[:min(len(f.members), len(f.spare))])
	f.Err, f.Out, f.Size, f.members = nil, nil, 0, nil
}

// Split makes text, whose values may nest depth levels, the object to decode.
func (f *Fields) Split(text string, depth int) {
	f.members, f.Err = Members(f.spare[:0], text, depth)
}

// Punctuate writes b when encoding.
func (f *Fields) Punctuate(b byte) {
	if f.Mode == Encoding {
		f.Out = append(f.Out, b)
	}
}

// Fail records err, if it is not nil, as a fault of the field key.
func (f *Fields) Fail(key string, err error) {
	if err != nil && f.Err == nil {
		f.Err = fmt.Errorf("field %q: %w", key, err)
	}
}

func (f *Fields) mismatch(key, found, want string) {
	f.Fail(key, fmt.Errorf("expected %s, found %.40q", want, found))
}

var errMissing = errors.New("missing")

// Member returns the JSON under key, or "" if that is absent or null.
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

// begin writes key, if f is encoding and the field is to be there, and reports
// whether its value must follow.
func (f *Fields) begin(key string, p Presence, set bool) bool {
	if f.Mode != Encoding || p == Optional && !set {
		return false
	}
	if f.Out[len(f.Out)-1] != '{' {
		f.Out = append(f.Out, ',')
	}
	f.Out = append(append(append(f.Out, '"'), key...), '"', ':')
	return true
}

// Text passes over a string.
func (f *Fields) Text(key string, field *string, p Presence) {
	f.Size += len(*field)
	if f.begin(key, p, *field != "") {
		f.Out = AppendString(f.Out, *field)
	} else if f.Mode == Decoding {
		*field = f.unquote(key, f.Member(key, p))
	}
}

func (f *Fields) unquote(key, raw string) string {
	if strings.HasPrefix(raw, `"`) {
		return Unquote(raw)
	}
	if raw != "" {
		f.mismatch(key, raw, "a string")
	}
	return ""
}

// OneOf passes over a required string that has few possible values.
func (f *Fields) OneOf(key string, field *string, allowed ...string) {
	if f.Text(key, field, Required); !slices.Contains(allowed, *field) {
		f.mismatch(key, *field, strings.Join(allowed, " or "))
	}
}

// Texts passes over an optional array of strings.
func (f *Fields) Texts(key string, field *[]string) {
	for _, text := range *field {
		f.Size += len(text) + len(`"",`)
	}
	if f.begin(key, Optional, len(*field) > 0) {
		f.Out = append(f.Out, '[')
		for _, text := range *field {
			f.Out = append(AppendString(f.Out, text), ',')
		}
		f.Out[len(f.Out)-1] = ']'
	} else if raw := f.Member(key, Optional); strings.HasPrefix(raw, "[") {
		for _, element := range Elements(raw) {
			*field = append(*field, f.unquote(key, element))
		}
	} else if raw != "" {
		f.mismatch(key, raw, "an array of strings")
	}
}

// Raw passes over compact JSON, in which "" stands for null.
func (f *Fields) Raw(key string, field *string, p Presence) {
	f.Size += len(*field)
	if f.begin(key, p, *field != "") {
		if f.Out = append(f.Out, *field...); *field == "" {
			f.Out = append(f.Out, "null"...)
		}
	} else if raw := f.Member(key, Optional); raw != "" {
		*field, _ = Compact(raw, len(raw)) // Split has checked it
	}
}

// Flag passes over a boolean.
func (f *Fields) Flag(key string, field *bool, p Presence) {
	if f.begin(key, p, *field) {
		f.Out = strconv.AppendBool(f.Out, *field)
	} else if raw := f.Member(key, Optional); raw == "true" {
		*field = true
	} else if raw != "" && raw != "false" {
		f.mismatch(key, raw, "true or false")
	}
}

// Integer passes over a whole number.
func (f *Fields) Integer(key string, field *int64, p Presence) {
	if f.begin(key, p, *field != 0) {
		f.Out = strconv.AppendInt(f.Out, *field, 10)
	} else if raw := f.Member(key, Optional); raw != "" {
		var err error
		if *field, err = strconv.ParseInt(strings.TrimSuffix(raw, ".0"), 10, 64); err != nil {
			f.mismatch(key, raw, "a whole number")
		}
	}
}

// Object passes over an optional nested object, whose fields the function lists.
func (f *Fields) Object(key string, set bool, fields func()) {
	if f.begin(key, Optional, set) {
		f.Punctuate('{')
		fields()
		f.Punctuate('}')
	} else if raw := f.Member(key, Optional); raw != "" {
		inner, err := Members(nil, raw, len(raw))
		if err != nil {
			f.mismatch(key, raw, "an object")
		}
		outer := f.members
		f.members = inner
		fields()
		f.members = outer
	}
}
