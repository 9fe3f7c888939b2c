package httpio

import (
	"encoding/json"
	"errors"
	"io"
	"mime"
	"net/http"
	"strconv"
	"strings"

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
func ReadJSON[T any](r *http.Request) (T, error) {
	var body T
	if r.ContentLength != 0 && MediaType(r.Header) != "application/json" {
		return body, ErrMediaType
	}
	decoder := json.NewDecoder(r.Body)
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&body); err != nil {
		return body, bodyError(err)
	}
	if _, err := decoder.Token(); err != nil {
		return body, bodyError(err)
	}
	return body, invalid.Plain("the body has more than one JSON value")
}

// bodyError words a decoder's error for the client. It returns nil for [io.EOF],
// which is how a well-formed body ends, before or after its one value.
func bodyError(err error) error {
	if errors.Is(err, io.EOF) {
		return nil
	}
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return err // it has a status of its own
	}
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		if wrong.Field == "" {
			return invalid.Plain("the body cannot be a JSON %s", wrong.Value)
		}
		return invalid.Plain("the field %q cannot be a JSON %s", wrong.Field, wrong.Value)
	}
	return invalid.Plain("the body is not valid: %.200s", strings.TrimPrefix(err.Error(), "json: "))
}

// WriteJSON answers with body, as application/json unless the response has a
// Content-Type already. After an error it has written nothing.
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
