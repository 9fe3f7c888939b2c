package agui

import "strings"

// receivedText is the text that a client has already, by the ID of its message or its
// tool call. A client appends whatever it is sent, so the response to a repeated request
// must leave that text out. An entry shrinks as the response passes over its text.
type receivedText map[string]string

// newReceivedText collects the text of a request's messages, and the arguments of their
// tool calls.
func newReceivedText(messages []Message) receivedText {
	received := make(receivedText, len(messages))
	for _, m := range messages {
		received[m.ID] = m.Text()
		var calls []struct {
			ID       string `json:"id"`
			Function struct {
				Arguments string `json:"arguments"`
			} `json:"function"`
		}
		_ = m.ToolCalls.Decode(&calls) // a call that cannot be read is sent again
		for _, call := range calls {
			received[call.ID] = call.Function.Arguments
		}
	}
	return received
}

// has reports whether the client has a message or a call, even one without text.
func (r receivedText) has(id string) bool {
	_, ok := r[id]
	return ok
}

// trim takes the next delta of a message or a call, and returns the part of it that the
// client lacks. It must be given the deltas of an ID in order, from the first.
func (r receivedText) trim(id, delta string) string {
	text := r[id]
	if text == "" {
		return delta
	}
	if rest, hasWholeDelta := strings.CutPrefix(text, delta); hasWholeDelta {
		r[id] = rest
		return ""
	}
	// The client's text ends within this delta, or differs from it. Either way the later
	// deltas are sent whole.
	r[id] = ""
	return strings.TrimPrefix(delta, text)
}
