package remote

import (
	"cmp"
	"log/slog"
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

const defaultIdleTimeout = 5 * time.Minute

// Config has the same fields as each provider's own Config, which documents them and
// converts to this type.
type Config struct {
	Model       string
	APIKey      string
	BaseURL     string
	Name        string
	Header      http.Header
	IdleTimeout time.Duration
	Client      *http.Client
}

// LogValue describes c without its secrets.
func (c Config) LogValue() slog.Value {
	baseURL := ""
	if parsed, err := url.Parse(c.BaseURL); err == nil && parsed.Host != "" {
		baseURL = withoutCredentials(parsed)
	}
	return slog.GroupValue(
		slog.String("name", c.Name),
		slog.String("model", c.Model),
		slog.String("baseURL", baseURL),
		slog.Bool("hasKey", c.APIKey != ""),
	)
}

// API describes a vendor's protocol.
type API struct {
	// Name and BaseURL are the defaults for a Config.
	Name    string
	BaseURL string
	// Path is the part of the URL that follows the version, such as "/messages".
	Path string
	// Versioned matches the path of a base URL that has a version, and so needs no "/v1".
	Versioned *regexp.Regexp
	// Header returns a new map with the vendor's headers. The key may be empty.
	Header func(key string) http.Header
}

// Endpoint is one model on one server. It does not change after [New], so any number
// of calls may use it at once.
type Endpoint struct {
	Info provider.Info
	// Host is the server's name, in lower case and without a port.
	Host string

	// address is the URL without its credentials, for error messages.
	address     string
	client      http.Client
	idleTimeout time.Duration
	hasKey      bool
	// credentials is a function because fmt cannot look into one. No printing of an
	// Endpoint, or of a provider that holds one, can show the secrets.
	credentials func() *credentials
}

// credentials is the part of an Endpoint that may contain secrets.
type credentials struct {
	url    string
	header http.Header
	// redactor replaces the secrets of the URL and the header in a text.
	redactor *strings.Replacer
}

// New checks c and returns its endpoint. It does no I/O.
func New(api API, c Config) (*Endpoint, error) {
	c.APIKey = strings.TrimSpace(c.APIKey)
	c.BaseURL = cmp.Or(strings.TrimSpace(c.BaseURL), api.BaseURL)
	base, err := api.check(c)
	if err != nil {
		return nil, err
	}
	target := api.requestURL(base)
	header := api.requestHeader(c)
	secret := &credentials{
		url:      target.String(),
		header:   header,
		redactor: newRedactor(c.APIKey, target, header),
	}
	return &Endpoint{
		Info:        provider.Info{Name: cmp.Or(c.Name, api.Name), Model: c.Model},
		Host:        strings.ToLower(target.Hostname()),
		address:     withoutCredentials(target),
		client:      withoutRedirects(c.Client),
		idleTimeout: cmp.Or(c.IdleTimeout, defaultIdleTimeout),
		hasKey:      c.APIKey != "",
		credentials: func() *credentials { return secret },
	}, nil
}

// check returns the parsed BaseURL of c, or an error that names the faulty field. The
// error never quotes a value, which might be a secret.
func (api API) check(c Config) (*url.URL, error) {
	base, isHTTP := parseHTTPURL(c.BaseURL)
	var problem string
	switch {
	case !isValidHeader(c.Header):
		problem = "Header has a name or value that HTTP does not allow"
	case strings.TrimSpace(c.Model) == "":
		problem = "Model is empty"
	case !isHTTP:
		problem = "BaseURL must be a URL that starts with http:// or https://"
	case strings.ContainsFunc(c.APIKey, unicode.IsControl):
		problem = "APIKey has a line break or another control character in it"
	case c.IdleTimeout < 0:
		problem = "IdleTimeout is negative"
	default:
		return base, nil
	}
	return nil, invalid.Errorf("%s.Config.%s", api.Name, problem)
}

// parseHTTPURL parses text, and reports whether it is an HTTP or HTTPS URL with a host.
func parseHTTPURL(text string) (*url.URL, bool) {
	parsed, err := url.Parse(text)
	if err != nil {
		return nil, false
	}
	isHTTP := parsed.Scheme == "http" || parsed.Scheme == "https"
	return parsed, isHTTP && parsed.Hostname() != ""
}

// headerName matches a token of HTTP (RFC 9110, 5.6.2).
var headerName = regexp.MustCompile("^[\\w!#$%&'*+.^`|~-]+$")

// isValidHeader reports whether each name is a token and no value has a control character.
func isValidHeader(header http.Header) bool {
	for name, values := range header {
		if !headerName.MatchString(name) {
			return false
		}
		if strings.ContainsFunc(strings.Join(values, ""), unicode.IsControl) {
			return false
		}
	}
	return true
}

// requestURL returns the URL that calls go to. The base may be just the server, or
// have the version too, or be the whole URL.
func (api API) requestURL(base *url.URL) *url.URL {
	base.Path = cmp.Or(base.Path, "/") // or JoinPath would give a path without its first slash
	path := strings.TrimRight(base.Path, "/")
	switch {
	case strings.HasSuffix(path, api.Path):
		return base.JoinPath(".") // this cleans the path, and drops a slash at its end
	case api.Versioned.MatchString(path):
		return base.JoinPath(api.Path)
	default:
		return base.JoinPath("v1", api.Path)
	}
}

// requestHeader returns the headers of every call. Those in c replace the others.
func (api API) requestHeader(c Config) http.Header {
	header := api.Header(c.APIKey)
	header.Set("Content-Type", "application/json")
	header.Set("Accept", "text/event-stream")
	for name, values := range c.Header {
		header[http.CanonicalHeaderKey(name)] = slices.Clone(values)
	}
	return header
}

// withoutRedirects returns a copy of client, which may be nil, that follows no
// redirects. On a redirect to another host net/http drops the Authorization header,
// but it would pass on a key in any other header.
func withoutRedirects(client *http.Client) http.Client {
	var copied http.Client
	if client != nil {
		copied = *client
	}
	copied.CheckRedirect = func(*http.Request, []*http.Request) error {
		return http.ErrUseLastResponse
	}
	return copied
}
