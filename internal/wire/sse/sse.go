// Package sse knows the text format of server-sent events.
//
// A stream is a series of frames. A frame is some lines of the form "field: value",
// in any order, and then an empty line:
//
//	id: 42
//	event: task.created
//	data: {"title":"Write"}
//
// The Append functions allocate only if dst lacks room. No value that they are
// given may hold a line break.
package sse

import (
	"bytes"
	"strconv"
	"time"
)

// MediaType is the Content-Type of a stream.
const MediaType = "text/event-stream"

// The fields of a frame.
const (
	FieldID    = "id"    // what a client sends as Last-Event-ID when it reconnects
	FieldEvent = "event" // the frame's name
	FieldData  = "data"  // the frame's payload
	FieldRetry = "retry" // the milliseconds that a client waits before it reconnects
)

// The pieces of a frame, for a writer that encodes its data in place or passes it on
// without a copy.
const (
	DataPrefix = FieldData + separator // starts the line that holds the data
	LineEnd    = "\n"                  // ends any line
	FrameEnd   = "\n"                  // is the empty line after a frame's last field
)

// Heartbeat is a frame that holds only a comment, which an EventSource ignores.
const Heartbeat = ": heartbeat" + LineEnd + FrameEnd

const separator = ": "

// AppendID appends the line that gives a frame its ID.
func AppendID(dst []byte, id string) []byte {
	dst = append(dst, FieldID+separator...)
	dst = append(dst, id...)
	return append(dst, LineEnd...)
}

// AppendName appends the line that gives a frame its name.
func AppendName(dst []byte, name string) []byte {
	dst = append(dst, FieldEvent+separator...)
	dst = append(dst, name...)
	return append(dst, LineEnd...)
}

// AppendRetry appends the line that tells a client how long to wait before it
// reconnects. The wait is cut to whole milliseconds, and is at least one.
func AppendRetry(dst []byte, wait time.Duration) []byte {
	dst = append(dst, FieldRetry+separator...)
	dst = strconv.AppendInt(dst, max(wait.Milliseconds(), 1), 10)
	return append(dst, LineEnd...)
}

// AppendFrame appends a name and data, and ends the frame.
func AppendFrame(dst []byte, name string, data []byte) []byte {
	dst = AppendName(dst, name)
	dst = append(dst, DataPrefix...)
	dst = append(dst, data...)
	return append(dst, LineEnd+FrameEnd...)
}

// SplitLine returns the field and the value of a line without its end. Both are
// parts of line. The field of a comment is empty.
func SplitLine(line []byte) (field, value []byte) {
	field, value, _ = bytes.Cut(line, []byte(":"))
	return field, bytes.TrimPrefix(value, []byte(" "))
}
