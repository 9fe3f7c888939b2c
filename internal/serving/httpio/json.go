// Package httpio is what the routes of httpapi, the route groups added to it and
// its client share: JSON bodies, query parameters and event streams.
//
// Its errors are meant to be returned from a route's handler, where they become
// problem documents.
package httpio

import (
	"encoding/json"
	"errors"
	"io"
	"mime"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
)

// ErrMediaType is the refusal of a body that is not JSON.
var ErrMediaType = errors.New("the body must be sent as Content-Type: application/json")

// MediaType returns the Content-Type in header, without its parameters.
func MediaType(header http.Header) string {
	media, _, _ := mime.ParseMediaType(header.Get("Content-Type"))
	return media
}

// ReadJSON decodes the request's body. An empty body gives the zero T, and a
// field that T lacks is refused.
func ReadJSON[T any](r *http.Request) (body T, err error) {
	if r.ContentLength != 0 && MediaType(r.Header) != "application/json" {
		return body, ErrMediaType
	}
	decoder := json.NewDecoder(r.Body)
	decoder.DisallowUnknownFields()
	if err = decoder.Decode(&body); err == nil {
		if _, err = decoder.Token(); err == nil {
			return body, invalid.Plain("the body has more than one JSON value")
		}
	}
	if errors.Is(err, io.EOF) {
		return body, nil
	}
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return body, err
	}
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		if wrong.Field == "" {
			return body, invalid.Plain("the body cannot be a JSON %s", wrong.Value)
		}
		return body, invalid.Plain("the field %q cannot be a JSON %s", wrong.Field, wrong.Value)
	}
	return body, invalid.Plain("the body is not valid: %.200s", strings.TrimPrefix(err.Error(), "json: "))
}

// WriteJSON answers with body. After an error it has written nothing.
func WriteJSON[T any](w http.ResponseWriter, status int, body T) error {
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false) // payloads keep their exact text
	if err := encoder.Encode(body); err != nil {
		return err
	}
	if w.Header().Get("Content-Type") == "" {
		w.Header().Set("Content-Type", "application/json")
	}
	w.Header().Set("Content-Length", strconv.Itoa(text.Len()))
	w.WriteHeader(status)
	_, _ = io.WriteString(w, text.String()) // a client that has left needs no answer
	return nil
}

// LogPage is the body of GET /log. The server has its events encoded already.
type LogPage[E eventhub.Envelope | json.RawMessage] struct {
	Events []E             `json:"events"`
	Next   eventhub.Cursor `json:"next"`
	More   bool            `json:"more"`
	Head   eventhub.Cursor `json:"head"`
}

// Session is the JSON form of an [eventhub.Session], and converts to one.
type Session struct {
	ID        string          `json:"id"`
	Tenant    string          `json:"tenant,omitempty"`
	Workflow  string          `json:"workflow,omitempty"`
	Created   time.Time       `json:"createdAt"`
	Completed time.Time       `json:"completedAt,omitzero"`
	Failed    bool            `json:"failed,omitempty"`
	Events    int64           `json:"events"`
	Position  int64           `json:"position"`
	Start     eventhub.Cursor `json:"start"`
}

// SessionPage is the body of GET /sessions.
type SessionPage struct {
	Sessions []Session       `json:"sessions"`
	Next     eventhub.Cursor `json:"next,omitzero"`
	More     bool            `json:"more"`
}
