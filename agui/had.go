package agui

import "strings"

// had is the text that a client has already, by the ID of the message or the call.
// A client appends whatever it is sent, so a repeated request must not get it again.
type had map[string]string

func newHad(messages []Message) had {
	h := make(had, len(messages))
	for _, m := range messages {
		h[m.ID] = m.Text()
		var calls []struct {
			ID       string `json:"id"`
			Function struct {
				Arguments string `json:"arguments"`
			} `json:"function"`
		}
		_ = m.ToolCalls.Decode(&calls) // what cannot be read is sent again
		for _, call := range calls {
			h[call.ID] = call.Function.Arguments
		}
	}
	return h
}

func (h had) has(id string) bool {
	_, ok := h[id]
	return ok
}

// rest returns what the client lacks of the next delta of a message or a call.
func (h had) rest(id, delta string) string {
	text := h[id]
	if text == "" {
		return delta
	}
	if after, ok := strings.CutPrefix(text, delta); ok {
		h[id] = after
		return ""
	}
	h[id] = ""
	return strings.TrimPrefix(delta, text)
}
