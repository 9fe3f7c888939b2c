package eventhub

import (
	"bufio"
	"cmp"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/eventhub-go/eventhub/internal/base/defaults"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/wire/jsonwire"
	"github.com/eventhub-go/eventhub/internal/wire/textfile"
)

// This file holds the wire format: the JSON of an envelope, of its payload and of a
// Value, and files of JSON Lines. The fields of each payload are listed in codec.go.

// MarshalJSON returns the envelope in the wire format.
func (e Envelope) MarshalJSON() ([]byte, error) {
	const usualSize = 256
	return e.AppendJSON(make([]byte, 0, usualSize))
}

// AppendJSON appends the envelope in the wire format: one line, with no line
// end. On an error it returns dst as it was.
func (e Envelope) AppendJSON(dst []byte) ([]byte, error) {
	if err := e.check(); err != nil {
		return dst, err
	}

	// Every envelope has these fields.
	out := appendID(dst, `{"id":`, e.ID)
	out = appendText(out, `,"sessionId":`, e.Session)
	out = appendText(out, `,"name":`, e.Name())
	out = append(out, `,"payload":`...)
	out, err := AppendPayload(out, e.Event)
	if err != nil {
		return dst, err
	}
	out = append(out, `,"timestamp":`...)
	out = jsonwire.AppendTime(out, e.Time)

	// The others are left out when they are not set.
	if e.CausedBy != uuid.Nil {
		out = appendID(out, `,"causedBy":`, e.CausedBy)
	}
	out = appendTextIfSet(out, `,"tenant":`, e.Tenant)
	if e.Actor.Type != "" {
		out = appendText(out, `,"actor":{"type":`, string(e.Actor.Type))
		out = appendTextIfSet(out, `,"id":`, e.Actor.ID)
		out = append(out, '}')
	}
	if e.Priority != PriorityInfo {
		out = appendText(out, `,"priority":`, e.Priority.String())
	}
	out = appendTextIfSet(out, `,"traceparent":`, e.Trace.Parent)
	out = appendTextIfSet(out, `,"tracestate":`, e.Trace.State)
	if e.Position > 0 {
		out = append(out, `,"position":`...)
		out = strconv.AppendInt(out, e.Position, 10)
	}
	if !e.Cursor.IsZero() {
		out = append(out, `,"cursor":"`...)
		out = e.Cursor.appendText(out)
		out = append(out, '"')
	}
	return append(out, '}'), nil
}

// appendText appends prefix as it is, and then text as a JSON string.
func appendText(dst []byte, prefix, text string) []byte {
	return jsonwire.AppendString(append(dst, prefix...), text)
}

// appendTextIfSet is appendText, but appends nothing at all for an empty text.
func appendTextIfSet(dst []byte, prefix, text string) []byte {
	if text == "" {
		return dst
	}
	return jsonwire.AppendString(append(dst, prefix...), text)
}

// appendID appends prefix as it is, and then id as a JSON string. It spells the ID
// as its String method does, without that method's allocation.
func appendID(dst []byte, prefix string, id ID) []byte {
	dst = append(dst, prefix...)
	dst = append(dst, '"')
	for _, group := range [...][]byte{id[:4], id[4:6], id[6:8], id[8:10]} {
		dst = hex.AppendEncode(dst, group)
		dst = append(dst, '-')
	}
	dst = hex.AppendEncode(dst, id[10:])
	return append(dst, '"')
}

// UnmarshalJSON reads the wire format. It also takes a timestamp in Unix
// milliseconds, and ignores fields that it does not know.
func (e *Envelope) UnmarshalJSON(data []byte) error {
	if string(data) == "null" {
		return nil
	}
	parsed, err := parseEnvelope(string(data))
	if err != nil {
		return err
	}
	*e = parsed
	return nil
}

// parseEnvelope reads one envelope in the wire format. Of several faults, it
// reports the first that it comes to.
func parseEnvelope(text string) (Envelope, error) {
	c := newCodec(jsonwire.Decoding)
	defer c.release()
	c.Split(text, maxDepth+1) // the payload's own object is one level

	var e Envelope
	var id, name, causedBy, priority, cursor string // these need more parsing
	c.Text("id", &id, required)
	c.Text("name", &name, required)
	c.Text("sessionId", &e.Session, optional)
	c.Text("causedBy", &causedBy, optional)
	c.Text("tenant", &e.Tenant, optional)
	c.Text("priority", &priority, optional)
	c.Text("traceparent", &e.Trace.Parent, optional)
	c.Text("tracestate", &e.Trace.State, optional)
	c.Text("cursor", &cursor, optional)
	c.Integer("position", &e.Position, optional)
	payload := c.Member("payload", optional)
	timestamp := c.Member("timestamp", required)
	c.Object("actor", false, func() {
		c.Text("type", (*string)(&e.Actor.Type), required)
		c.Text("id", &e.Actor.ID, optional)
	})

	e.ID = c.decodeID("id", id)
	if causedBy != "" {
		e.CausedBy = c.decodeID("causedBy", causedBy)
	}
	e.Time = c.decodeTime("timestamp", timestamp)
	e.Cursor = c.decodeCursor("cursor", cursor)
	if priority != "" {
		e.Priority = c.decodePriority("priority", priority)
	}
	if c.Err != nil {
		return Envelope{}, invalid.Briefly("%w", withDepthLimit(c.Err))
	}

	event, err := ParsePayload(name, cmp.Or(payload, "null"))
	if err != nil {
		return Envelope{}, err
	}
	e.Event = event
	return e, e.check()
}

// decodeID parses the text of the field key. Like the three methods that follow,
// it leaves any error in c.Err.
func (c *codec) decodeID(key, text string) ID {
	id, err := uuid.Parse(text)
	if err != nil {
		c.Fail(key, fmt.Errorf("%.60q is not a UUID", text))
	}
	return id
}

// decodeTime takes the field's JSON, since a time may be a string or a number.
func (c *codec) decodeTime(key, raw string) time.Time {
	if strings.HasPrefix(raw, `"`) {
		raw = jsonwire.Unquote(raw)
	}
	t, err := jsonwire.ParseTime(raw)
	c.Fail(key, err)
	return t
}

func (c *codec) decodeCursor(key, text string) Cursor {
	cursor, ok := parseCursor(text)
	if !ok {
		c.Fail(key, fmt.Errorf("%.60q is not a cursor", text))
	}
	return cursor
}

func (c *codec) decodePriority(key, text string) Priority {
	priority, err := parsePriority(text)
	c.Fail(key, err)
	return priority
}

// AppendPayload appends the JSON of e alone: the "payload" of the wire format.
// With [NameOf] and [ParsePayload] it is what a [Store] needs to keep an event.
// On an error it returns dst as it was.
func AppendPayload(dst []byte, e Event) ([]byte, error) {
	c := newCodec(jsonwire.Encoding)
	defer c.release()
	c.Out = dst
	err := c.walk(e)
	if err != nil {
		return dst, err
	}
	return c.Out, nil
}

// ParsePayload returns the event with the given wire name and JSON payload. A
// name that is not built in gives a [Custom].
func ParsePayload(name, payload string) (Event, error) {
	k := kindNamed(name)
	if k == kindCustom {
		custom := Custom{Name: name, Data: parseValue(payload)}
		if err := custom.check(); err != nil {
			return nil, err
		}
		return custom, nil
	}
	c := newCodec(jsonwire.Decoding)
	defer c.release()
	c.Split(payload, maxDepth)
	err := c.walk(kinds[k].zero)
	if err != nil {
		return nil, err
	}
	return c.decoded, nil
}

// maxDepth is how deep the JSON of a Value may nest.
const maxDepth = 512

// Value is immutable JSON. It keeps key order, escapes and the digits of
// numbers; only white space between tokens is dropped. The zero Value is null.
// Values can be compared with ==.
type Value struct {
	json string // empty for null
	err  error  // why there is no JSON, if ValueOf failed
}

// ValueOf encodes v now, as encoding/json does, so later changes to v do not
// show. Pass a [json.RawMessage] for text that is JSON already. If v cannot be
// encoded, the error comes back from publishing the event, and from [Value.Err].
func ValueOf(v any) Value {
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(v); err != nil {
		// encoding/json has a far higher limit on nesting, and no error to match for it.
		syntax, ok := errors.AsType[*json.SyntaxError](err)
		if ok && strings.HasSuffix(syntax.Error(), "exceeded max depth") {
			err = withDepthLimit(jsonwire.ErrTooDeep)
		}
		return Value{err: err}
	}
	return parseValue(strings.TrimSuffix(text.String(), "\n"))
}

// parseValue returns the Value of a JSON text, or one that holds what is wrong with it.
func parseValue(text string) Value {
	text, err := jsonwire.Compact(text, maxDepth)
	if err != nil {
		return Value{err: withDepthLimit(err)}
	}
	if text == "null" {
		return Value{}
	}
	return Value{json: text}
}

// withDepthLimit adds the limit to an error about nesting, and returns any other as it is.
func withDepthLimit(err error) error {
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
	if parsed.err != nil {
		return parsed.err
	}
	*v = parsed
	return nil
}

// Reader reads JSON Lines: one envelope per line, in the wire format. It takes
// UTF-8 and UTF-16, with or without a byte-order mark, any line ends, blank
// lines and a missing last newline.
type Reader struct {
	// MaxLineSize is the longest line accepted, in bytes. Default: 16 MiB.
	MaxLineSize int

	source io.Reader
	line   int // the number of the line that was read last
}

const (
	defaultMaxLineSize = 16 << 20
	writerBufferSize   = 64 << 10
)

// NewReader returns a Reader that holds one line of r in memory at a time.
func NewReader(r io.Reader) *Reader { return &Reader{source: r} }

// All yields the envelopes, once. Every error is a [*LineError]. After a line
// that is refused the loop may go on with the next; after input that cannot be
// read it ends.
func (r *Reader) All() iter.Seq2[Envelope, error] {
	return func(yield func(Envelope, error) bool) {
		maxLineSize := defaults.PositiveOr(r.MaxLineSize, defaultMaxLineSize)
		for line, readErr := range textfile.Lines(r.source, maxLineSize) {
			r.line = line.Number
			if !yield(parseLine(line, readErr)) {
				return
			}
		}
	}
}

// parseLine returns the envelope on a line. If it has none, or if reading the line
// failed with readErr, the error is a [*LineError].
func parseLine(line textfile.Line, readErr error) (Envelope, error) {
	if readErr != nil {
		return Envelope{}, &LineError{Line: line.Number, Err: readErr}
	}
	if trimmed := strings.TrimSpace(line.Text); trimmed == "{" || strings.HasPrefix(trimmed, "[") {
		err := invalid.Briefly(`this is a JSON array or indented JSON; write one event per line, as "jq -c" does`)
		return Envelope{}, &LineError{Line: line.Number, Err: err}
	}
	env, err := parseEnvelope(line.Text)
	if err != nil {
		return Envelope{}, &LineError{Line: line.Number, Err: err}
	}
	return env, nil
}

// Line returns the number, from 1, of the line that was read last.
func (r *Reader) Line() int { return r.line }

// LineError says which line a [Reader] refused, and why.
type LineError struct {
	Line int
	Err  error
}

func (e *LineError) Error() string {
	cause := e.Err
	if refused, ok := errors.AsType[*invalid.Error](cause); ok {
		cause = refused.Cause // so that the message says "eventhub" only once
	}
	return fmt.Sprintf("eventhub: line %d: %v", e.Line, cause)
}

func (e *LineError) Unwrap() error { return e.Err }

// Writer writes JSON Lines in UTF-8. It buffers: call Flush at the end.
type Writer struct{ out *bufio.Writer }

// NewWriter returns a Writer on w.
func NewWriter(w io.Writer) *Writer { return &Writer{out: bufio.NewWriterSize(w, writerBufferSize)} }

// Write writes env as one line. An envelope that is refused writes nothing.
func (w *Writer) Write(env Envelope) error {
	line, err := env.AppendJSON(w.out.AvailableBuffer())
	if err != nil {
		return err
	}
	_, err = w.out.Write(append(line, '\n'))
	return err
}

// Flush writes what is buffered.
func (w *Writer) Flush() error { return w.out.Flush() }
