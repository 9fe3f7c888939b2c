package remote

import (
	"errors"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/eventhub-go/eventhub/provider"
)

const (
	redacted = "[redacted]"
	// A secret that is shorter than minSecretLength is a placeholder, such as "x" for a
	// local server. Replacing it would garble ordinary words.
	minSecretLength = 4
	// maxErrorText is the number of bytes that an error keeps of each of its texts.
	maxErrorText = 1000
)

// secretName matches the names of the headers and query parameters that hold secrets.
var secretName = regexp.MustCompile(`(?i)key|auth|token|secret|cookie|sig`)

// withoutCredentials returns u without its user, password, query and fragment.
func withoutCredentials(u *url.URL) string {
	return u.Scheme + "://" + u.Host + u.EscapedPath()
}

// newRedactor returns a replacer of every secret that a request carries. Servers and
// proxies quote these in their errors, and errors end up in logs.
func newRedactor(key string, target *url.URL, header http.Header) *strings.Replacer {
	password, _ := target.User.Password()
	secrets := []string{key, password}

	valuesByName := map[string][]string(target.Query())
	maps.Copy(valuesByName, header)
	for name, values := range valuesByName {
		if !secretName.MatchString(name) {
			continue
		}
		for _, value := range values {
			// In a value such as "Bearer abc", only the last word is secret.
			lastWord := value[strings.LastIndexByte(value, ' ')+1:]
			secrets = append(secrets, lastWord)
		}
	}

	// The longest go first, so that a secret which starts with another is replaced whole.
	slices.SortFunc(secrets, func(a, b string) int { return len(b) - len(a) })
	var pairs []string
	for _, secret := range secrets {
		if len(secret) >= minSecretLength {
			pairs = append(pairs, secret, redacted)
		}
	}
	return strings.NewReplacer(pairs...)
}

// sanitize names the provider in err, and makes the server's words fit for a log.
// Every provider.Error of a call passes through it before the caller sees it.
func (e *Endpoint) sanitize(err error) error {
	failure, ok := errors.AsType[*provider.Error](err)
	if !ok {
		return err
	}
	failure.Provider = e.Info.Name
	failure.Code = e.sanitizeText(failure.Code)
	failure.Message = e.sanitizeText(failure.Message)
	if failure.Err != nil {
		// The underlying error stays, for errors.Is, unless its text has to change.
		text := e.sanitizeText(failure.Err.Error())
		if text != failure.Err.Error() {
			failure.Err = errors.New(text)
		}
	}
	return failure
}

// sanitizeText returns text as one printable line of bounded length, without secrets.
func (e *Endpoint) sanitizeText(text string) string {
	text = e.credentials().redactor.Replace(text)
	words := strings.FieldsFunc(text, func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) })
	text = strings.Join(words, " ")
	if len(text) > maxErrorText {
		text = text[:maxErrorText] + "…"
	}
	return strings.ToValidUTF8(text, "") // the cut may have split a character
}
