package remote

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strconv"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/wire/retryafter"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/provider/internal/jsontext"
)

// maxErrorBody is the number of bytes that are read of a response that is not a stream.
const maxErrorBody = 64 << 10

var retryAfterParser = retryafter.Parser{Limit: time.Hour, Fractions: true}

// responseError returns the error for a response that is not an event stream. Where
// the likely cause is a field of the Config, the message names that field.
func (e *Endpoint) responseError(response *http.Response, body io.Reader) error {
	text, _ := io.ReadAll(io.LimitReader(body, maxErrorBody)) // the status says enough without it
	status := response.StatusCode
	reported := parseServerError(text)
	if status == http.StatusOK && reported.structured {
		return StreamError(text) // the status is wrong, so the body alone decides the kind
	}

	wait, _ := retryAfterParser.Parse(response.Header, time.Now())
	failure := &provider.Error{
		Kind:       reported.kind(status),
		Status:     status,
		Code:       reported.code,
		Message:    reported.message,
		RetryAfter: wait,
	}
	location, err := response.Location()
	hasLocation := err == nil
	switch {
	case status < http.StatusMultipleChoices:
		failure.Kind = provider.ErrInvalidRequest
		failure.Message = fmt.Sprintf("%s does not answer with an event stream (check Config.BaseURL): %s",
			e.address, reported.message)
	case status < http.StatusBadRequest && hasLocation:
		failure.Message = fmt.Sprintf("%s redirects to %s; redirects are not followed, so change Config.BaseURL",
			e.address, withoutCredentials(location))
	case status == http.StatusNotFound || status == http.StatusMethodNotAllowed:
		failure.Message = fmt.Sprintf("check Config.Model and Config.BaseURL (%s): %s", e.address, reported.message)
	case status == http.StatusUnauthorized && !e.hasKey:
		failure.Message = "Config.APIKey is empty: " + reported.message
	}
	return failure
}

// StreamError returns the error that a server has put into its stream. The data is
// that of the event, or the error object in it.
func StreamError(data []byte) error {
	reported := parseServerError(data)
	return &provider.Error{Kind: reported.kind(reported.status), Code: reported.code, Message: reported.message}
}

// MalformedEvent returns the error for an event that cannot be understood.
func MalformedEvent(cause error) error {
	return &provider.Error{Kind: provider.ErrBadResponse, Message: "an event of the stream cannot be read", Err: cause}
}

// serverError is what a server says about a failure, in a body or in an event.
type serverError struct {
	message string
	// code is the server's name for the error, if it gives one.
	code string
	// status is an HTTP status that the data itself names, or 0.
	status int
	// structured is set if the data is JSON with a message in it.
	structured bool
}

// parseServerError reads {"error": {...}}, {"error": "..."} and a bare error object,
// also as the first element of a list. Any other data becomes the message as it is.
func parseServerError(data []byte) serverError {
	root := jsontext.Parse(string(data))
	var list []eventhub.Value
	if err := root.Decode(&list); err == nil && len(list) > 0 {
		root = list[0]
	}
	fields, _ := jsontext.ObjectOf(root)
	errorMember := fields.Get("error")
	if nested, isObject := jsontext.ObjectOf(errorMember); isObject {
		fields = nested
	}

	reported := serverError{message: string(data)}
	message := cmp.Or(fields.Get("message"), fields.Get("detail"), errorMember)
	if !message.IsZero() {
		reported.message = jsontext.Plain(message)
		reported.structured = true
	}
	// OpenRouter passes on the words of the server behind it.
	metadata, _ := jsontext.ObjectOf(fields.Get("metadata"))
	if raw := metadata.Get("raw"); !raw.IsZero() {
		reported.message += ": " + jsontext.Plain(raw)
	}
	reported.code, reported.status = codeAndStatus(fields)
	return reported
}

// codeAndStatus finds the name of an error and its HTTP status among its fields. Servers
// disagree on which field holds which, so a word is a name and a number is a status.
func codeAndStatus(fields jsontext.Object) (code string, status int) {
	const lastErrorStatus = 599
	for _, name := range []string{"code", "type", "status"} {
		value := fields.Get(name)
		if value.IsZero() {
			continue
		}
		text := jsontext.Plain(value)
		number, err := strconv.Atoi(text)
		if err != nil {
			code = cmp.Or(code, text)
		} else if number >= http.StatusBadRequest && number <= lastErrorStatus {
			status = number
		}
	}
	return code, status
}

// statusOfCode gives a status to the errors that come inside a stream, and so have none.
var statusOfCode = map[string]int{
	"invalid_request_error": http.StatusBadRequest,
	"authentication_error":  http.StatusUnauthorized,
	"invalid_api_key":       http.StatusUnauthorized,
	"billing_error":         http.StatusPaymentRequired,
	"permission_error":      http.StatusForbidden,
	"not_found_error":       http.StatusNotFound,
	"model_not_found":       http.StatusNotFound,
	"request_too_large":     http.StatusRequestEntityTooLarge,
	"rate_limit_error":      http.StatusTooManyRequests,
	"rate_limit_exceeded":   http.StatusTooManyRequests,
}

// Few servers have a status or a code for a request that is too long, or for an account
// that is out of credit. These patterns recognize the two by their wording.
var (
	saysTooLong = regexp.MustCompile(`(?i)context[ _](length|window|size|limit)|(prompt|input) is too long|` +
		`maximum (model|prompt) length|exceeds the maximum number of tokens`)
	saysNoCredit = regexp.MustCompile(`(?i)insufficient_quota|credit balance is too low`)
)

// kind returns the kind of provider.Error for a failure with that status, which is 0 if
// unknown. The order of the cases matters: OpenAI answers an account without credit
// with status 429, and a rate limit's message may speak of tokens and limits.
func (s serverError) kind(status int) error {
	status = cmp.Or(status, statusOfCode[s.code])
	words := s.code + " " + s.message
	switch {
	case status == http.StatusPaymentRequired || saysNoCredit.MatchString(words):
		return provider.ErrQuota
	case status == http.StatusUnauthorized || status == http.StatusForbidden:
		return provider.ErrAuthentication
	case status == http.StatusTooManyRequests:
		return provider.ErrRateLimited
	case status == http.StatusRequestEntityTooLarge || saysTooLong.MatchString(words):
		return provider.ErrContextExceeded
	case isServerFault(status):
		return provider.ErrServer
	default:
		return provider.ErrInvalidRequest
	}
}

// isServerFault reports whether a status blames the server's present state and not the
// request, so that a retry may succeed.
func isServerFault(status int) bool {
	switch status {
	case 0: // the server accepted the request, and failed in the middle of its stream
		return true
	case http.StatusRequestTimeout, http.StatusConflict:
		return true
	case http.StatusNotImplemented:
		return false
	default:
		return status >= http.StatusInternalServerError
	}
}
