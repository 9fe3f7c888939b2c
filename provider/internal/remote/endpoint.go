// Package remote is what the providers that talk HTTP have in common: the call,
// its errors, the event stream and the assembly of an answer from deltas.
package remote

import (
	"cmp"
	"log/slog"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/provider"
)

// Config has the fields of the providers' own, which convert to it.
type Config struct {
	Model       string
	APIKey      string
	BaseURL     string
	Name        string
	Header      http.Header
	IdleTimeout time.Duration
	Client      *http.Client
}

const redacted = "[redacted]"

// LogValue describes c without its secrets.
func (c Config) LogValue() slog.Value {
	base := ""
	if parsed, err := url.Parse(c.BaseURL); err == nil && parsed.Host != "" {
		base = public(parsed)
	}
	return slog.GroupValue(slog.String("name", c.Name), slog.String("model", c.Model),
		slog.String("baseURL", base), slog.Bool("hasKey", c.APIKey != ""))
}

// public leaves out the parts of a URL that may hold credentials.
func public(u *url.URL) string { return u.Scheme + "://" + u.Host + u.EscapedPath() }

// API describes a vendor's protocol.
type API struct {
	// Name and BaseURL are the defaults for a Config.
	Name, BaseURL string
	// Path follows the version in the URL.
	Path string
	// Versioned matches the path of a base URL that needs no "/v1".
	Versioned *regexp.Regexp
	// Header returns the headers of every request. The key may be empty.
	Header func(key string) http.Header
}

// Endpoint is one model on one server.
type Endpoint struct {
	Info provider.Info
	Host string

	address string // without credentials
	client  http.Client
	idle    time.Duration
	hasKey  bool
	// private is a function so that no printing of an Endpoint can reach its result.
	private func() *credentials
}

type credentials struct {
	url     string
	header  http.Header
	secrets *strings.Replacer
}

// New checks c, and does no I/O.
func New(api API, c Config) (*Endpoint, error) {
	key := strings.TrimSpace(c.APIKey)
	target, err := url.Parse(cmp.Or(strings.TrimSpace(c.BaseURL), api.BaseURL))
	problem := ""
	switch {
	case strings.TrimSpace(c.Model) == "":
		problem = "Model is empty"
	case err != nil || target.Scheme != "http" && target.Scheme != "https" || target.Hostname() == "":
		problem = "BaseURL must be a URL that starts with http:// or https://"
	case strings.ContainsFunc(key, unicode.IsControl):
		problem = "APIKey has a line break or another control character in it"
	case c.IdleTimeout < 0:
		problem = "IdleTimeout is negative"
	}
	header := api.Header(key)
	header.Set("Content-Type", "application/json")
	header.Set("Accept", "text/event-stream")
	for name, values := range c.Header {
		if !headerName.MatchString(name) || strings.ContainsFunc(strings.Join(values, ""), unicode.IsControl) {
			problem = "Header has a name or value that HTTP does not allow"
		}
		header[http.CanonicalHeaderKey(name)] = slices.Clone(values)
	}
	if problem != "" {
		return nil, invalid.Errorf("%s.Config.%s", api.Name, problem)
	}
	target = api.resolve(target)
	private := &credentials{target.String(), header, newRedactor(key, target, header)}
	e := &Endpoint{
		Info: provider.Info{Name: cmp.Or(c.Name, api.Name), Model: c.Model}, Host: strings.ToLower(target.Hostname()),
		address: public(target), client: *cmp.Or(c.Client, &http.Client{}), idle: cmp.Or(c.IdleTimeout, 5*time.Minute),
		hasKey: key != "", private: func() *credentials { return private },
	}
	// net/http would pass on any key that is not in the Authorization header.
	e.client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return e, nil
}

func (api API) resolve(base *url.URL) *url.URL {
	base.Path = cmp.Or(base.Path, "/")
	switch path := strings.TrimRight(base.Path, "/"); {
	case strings.HasSuffix(path, api.Path):
		return base.JoinPath(".")
	case api.Versioned.MatchString(path):
		return base.JoinPath(api.Path)
	}
	return base.JoinPath("v1", api.Path)
}

var (
	headerName = regexp.MustCompile("^[\\w!#$%&'*+.^`|~-]+$")
	secretName = regexp.MustCompile(`(?i)key|auth|token|secret|cookie|sig`)
)

func newRedactor(key string, target *url.URL, header http.Header) *strings.Replacer {
	password, _ := target.User.Password()
	secrets := []string{key, password}
	named := map[string][]string(target.Query())
	maps.Copy(named, header)
	for name, values := range named {
		for _, value := range values {
			if secretName.MatchString(name) {
				secrets = append(secrets, value[strings.LastIndexByte(value, ' ')+1:])
			}
		}
	}
	slices.SortFunc(secrets, func(a, b string) int { return len(b) - len(a) })
	var pairs []string
	for _, secret := range secrets {
		// Anything shorter is a placeholder, and replacing it would garble every word.
		if len(secret) >= 4 {
			pairs = append(pairs, secret, redacted)
		}
	}
	return strings.NewReplacer(pairs...)
}
