package eventhub

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"strconv"

	"github.com/google/uuid"

	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/wire/jsonwire"
)

// MarshalJSON returns the envelope in the wire format.
func (e Envelope) MarshalJSON() ([]byte, error) {
	return e.AppendJSON(make([]byte, 0, 256))
}

// AppendJSON appends the envelope in the wire format: one line, with no line
// end. On an error it returns dst as it was.
func (e Envelope) AppendJSON(dst []byte) ([]byte, error) {
	if err := e.check(); err != nil {
		return dst, err
	}
	out := appendID(append(dst, `{"id":`...), e.ID)
	out = jsonwire.AppendString(append(out, `,"sessionId":`...), e.Session)
	out = jsonwire.AppendString(append(out, `,"name":`...), e.Name())
	out, err := AppendPayload(append(out, `,"payload":`...), e.Event)
	if err != nil {
		return dst, err
	}
	out = jsonwire.AppendTime(append(out, `,"timestamp":`...), e.Time)
	if e.CausedBy != uuid.Nil {
		out = appendID(append(out, `,"causedBy":`...), e.CausedBy)
	}
	out = appendIfSet(out, `,"tenant":`, e.Tenant)
	if e.Actor.Type != "" {
		out = appendIfSet(out, `,"actor":{"type":`, string(e.Actor.Type))
		out = append(appendIfSet(out, `,"id":`, e.Actor.ID), '}')
	}
	if e.Priority != PriorityInfo {
		out = appendIfSet(out, `,"priority":`, e.Priority.String())
	}
	out = appendIfSet(out, `,"traceparent":`, e.Trace.Parent)
	out = appendIfSet(out, `,"tracestate":`, e.Trace.State)
	if e.Position > 0 {
		out = strconv.AppendInt(append(out, `,"position":`...), e.Position, 10)
	}
	if !e.Cursor.IsZero() {
		out = append(e.Cursor.append(append(out, `,"cursor":"`...)), '"')
	}
	return append(out, '}'), nil
}

func appendIfSet(dst []byte, prefix, text string) []byte {
	if text == "" {
		return dst
	}
	return jsonwire.AppendString(append(dst, prefix...), text)
}

func appendID(dst []byte, id ID) []byte {
	dst = append(dst, '"')
	for _, part := range [...][]byte{id[:4], id[4:6], id[6:8], id[8:10]} {
		dst = append(hex.AppendEncode(dst, part), '-')
	}
	return append(hex.AppendEncode(dst, id[10:]), '"')
}

// UnmarshalJSON reads the wire format. It also takes a timestamp in Unix
// milliseconds, and ignores fields that it does not know.
func (e *Envelope) UnmarshalJSON(data []byte) error {
	if string(data) == "null" {
		return nil
	}
	parsed, err := parseEnvelope(string(data))
	if err == nil {
		*e = parsed
	}
	return err
}

func parseEnvelope(text string) (Envelope, error) {
	var (
		e                                    Envelope
		id, name, causedBy, priority, cursor string
	)
	c := newCodec(jsonwire.Decoding)
	defer c.release()
	c.Split(text, maxDepth+1)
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
	payload, timestamp := c.Member("payload", optional), c.Member("timestamp", required)
	c.Object("actor", false, func() {
		c.Text("type", (*string)(&e.Actor.Type), required)
		c.Text("id", &e.Actor.ID, optional)
	})

	var err error
	e.ID = c.parseID("id", id)
	if causedBy != "" {
		e.CausedBy = c.parseID("causedBy", causedBy)
	}
	if timestamp != "" && timestamp[0] == '"' {
		timestamp = jsonwire.Unquote(timestamp)
	}
	e.Time, err = jsonwire.ParseTime(timestamp)
	c.Fail("timestamp", err)
	c.Fail("cursor", e.Cursor.parse(cursor))
	if priority != "" {
		c.Fail("priority", e.Priority.parse(priority))
	}
	if c.Err != nil {
		return Envelope{}, invalid.Briefly("%w", explainDepth(c.Err))
	}
	if e.Event, err = ParsePayload(name, cmp.Or(payload, "null")); err != nil {
		return Envelope{}, err
	}
	return e, e.check()
}

func (c *codec) parseID(key, text string) ID {
	id, err := uuid.Parse(text)
	if err != nil {
		c.Fail(key, fmt.Errorf("%.60q is not a UUID", text))
	}
	return id
}
