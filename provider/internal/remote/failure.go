package remote

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/provider/internal/jsontext"
)

// refusal explains a response that is no stream.
func (e *Endpoint) refusal(response *http.Response, body io.Reader) error {
	text, _ := io.ReadAll(io.LimitReader(body, 64<<10)) // the status says enough without it
	status := response.StatusCode
	said := parseComplaint(text)
	if status == http.StatusOK && said.structured {
		return Failure(text)
	}
	failure := &provider.Error{Kind: said.kind(status), Status: status, Code: said.code, Message: said.message, RetryAfter: retryAfter(response.Header)}
	switch location, err := response.Location(); {
	case status < http.StatusMultipleChoices:
		failure.Kind, failure.Message = provider.ErrInvalidRequest, fmt.Sprintf("%s does not answer with an event stream (check Config.BaseURL): %s", e.address, said.message)
	case status < http.StatusBadRequest && err == nil:
		failure.Message = fmt.Sprintf("%s redirects to %s; redirects are not followed, so change Config.BaseURL", e.address, public(location))
	case status == http.StatusNotFound || status == http.StatusMethodNotAllowed:
		failure.Message = fmt.Sprintf("check Config.Model and Config.BaseURL (%s): %s", e.address, said.message)
	case status == http.StatusUnauthorized && !e.hasKey:
		failure.Message = "Config.APIKey is empty: " + said.message
	}
	return failure
}

// Failure returns the error that a server has put into its stream.
func Failure(data []byte) error {
	said := parseComplaint(data)
	return &provider.Error{Kind: said.kind(said.status), Code: said.code, Message: said.message}
}

// Malformed returns the error for an event that cannot be understood.
func Malformed(cause error) error {
	return &provider.Error{Kind: provider.ErrBadResponse, Message: "an event of the stream cannot be read", Err: cause}
}

// complaint is an error in a server's words.
type complaint struct {
	message, code string
	// status is an HTTP status that the body names.
	status     int
	structured bool
}

// parseComplaint reads {"error": {...}}, {"error": "..."} and a bare error object,
// also as the first of a list. Anything else is taken as the message.
func parseComplaint(data []byte) complaint {
	said := complaint{message: string(data)}
	root := jsontext.Parse(string(data))
	if list := []eventhub.Value(nil); root.Decode(&list) == nil && len(list) > 0 {
		root = list[0]
	}
	fields, _ := jsontext.ObjectOf(root)
	inner := fields.Get("error")
	if nested, ok := jsontext.ObjectOf(inner); ok {
		fields = nested
	}
	if message := cmp.Or(fields.Get("message"), fields.Get("detail"), inner); !message.IsZero() {
		said.message, said.structured = jsontext.Plain(message), true
	}
	// OpenRouter passes on the words of the server behind it.
	if metadata, _ := jsontext.ObjectOf(fields.Get("metadata")); !metadata.Get("raw").IsZero() {
		said.message += ": " + jsontext.Plain(metadata.Get("raw"))
	}
	for _, name := range []string{"code", "type", "status"} {
		if value := fields.Get(name); !value.IsZero() {
			if number, err := strconv.Atoi(jsontext.Plain(value)); err != nil {
				said.code = cmp.Or(said.code, jsontext.Plain(value))
			} else if number >= 400 && number < 600 {
				said.status = number
			}
		}
	}
	return said
}

// statusOfCode places the errors that come inside a stream, and have no status.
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

// Few servers have a code for these, so the words must do.
var (
	tooLong  = regexp.MustCompile(`(?i)context[ _](length|window|size|limit)|(prompt|input) is too long|maximum (model|prompt) length|exceeds the maximum number of tokens`)
	noCredit = regexp.MustCompile(`(?i)insufficient_quota|credit balance is too low`)
)

func (c complaint) kind(status int) error {
	words := c.code + " " + c.message
	switch status = cmp.Or(status, statusOfCode[c.code]); {
	case status == http.StatusPaymentRequired || noCredit.MatchString(words):
		return provider.ErrQuota
	case status == http.StatusUnauthorized || status == http.StatusForbidden:
		return provider.ErrAuthentication
	case status == http.StatusTooManyRequests:
		return provider.ErrRateLimited
	case status == http.StatusRequestEntityTooLarge || tooLong.MatchString(words):
		return provider.ErrContextExceeded
	case status == 0 || status == http.StatusRequestTimeout || status == http.StatusConflict,
		status >= http.StatusInternalServerError && status != http.StatusNotImplemented:
		return provider.ErrServer
	}
	return provider.ErrInvalidRequest
}

func retryAfter(header http.Header) time.Duration {
	var seconds float64
	if millis, err := strconv.ParseFloat(header.Get("Retry-After-Ms"), 64); err == nil {
		seconds = millis / 1000
	} else if date, err := http.ParseTime(header.Get("Retry-After")); err == nil {
		seconds = time.Until(date).Seconds()
	} else {
		seconds, _ = strconv.ParseFloat(header.Get("Retry-After"), 64) // junk is 0, too much is infinite
	}
	if math.IsNaN(seconds) {
		return 0
	}
	return time.Duration(min(max(seconds, 0), time.Hour.Seconds()) * float64(time.Second))
}

// sanitize names the provider in err, and makes the server's words fit for a log.
func (e *Endpoint) sanitize(err error) error {
	failure, ok := errors.AsType[*provider.Error](err)
	if !ok {
		return err
	}
	failure.Provider, failure.Code, failure.Message = e.Info.Name, e.clean(failure.Code), e.clean(failure.Message)
	if failure.Err != nil {
		if text := e.clean(failure.Err.Error()); text != failure.Err.Error() {
			failure.Err = errors.New(text)
		}
	}
	return failure
}

// clean returns text as one printable line of bounded length, without secrets.
func (e *Endpoint) clean(text string) string {
	const limit = 1000
	words := strings.FieldsFunc(e.private().secrets.Replace(text), func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) })
	if text = strings.Join(words, " "); len(text) > limit {
		text = text[:limit] + "…"
	}
	return strings.ToValidUTF8(text, "")
}
