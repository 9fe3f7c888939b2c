package inspector

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"net/http"
	"net/url"
	"path"
	"strings"
	"time"

	"github.com/eventhub-go/eventhub/httpapi"
)

//go:embed assets
var assets embed.FS

// securityPolicy allows the page's own files and requests, and no way to turn text into
// markup or code.
const securityPolicy = "default-src 'none'; " +
	"script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; " +
	"require-trusted-types-for 'script'; trusted-types 'none'"

// mediaTypes has the type for each extension in assets. Package mime would ask the
// system, and some systems give scripts a type that browsers refuse.
var mediaTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

// pageRoutes returns a route for each embedded file: "/" for index.html, and "/page/" with
// its name for any other.
func pageRoutes() ([]httpapi.Route, error) {
	entries, err := assets.ReadDir("assets")
	if err != nil {
		return nil, err
	}
	var routes []httpapi.Route
	for _, entry := range entries {
		name := entry.Name()
		file, err := loadAsset(name)
		if err != nil {
			return nil, err
		}
		route := httpapi.Route{Method: http.MethodGet, Path: "/page/" + name, Action: ActionView, Handle: file.serve}
		if name == "index.html" {
			route.Path = "/"
			route.Handle = file.serveIndex
		}
		routes = append(routes, route)
	}
	return routes, nil
}

// asset is one of the page's files.
type asset struct {
	content   []byte
	mediaType string
	etag      string
}

func loadAsset(name string) (asset, error) {
	content, err := assets.ReadFile("assets/" + name)
	if err != nil {
		return asset{}, err
	}
	return asset{
		content:   content,
		mediaType: mediaTypes[path.Ext(name)],
		etag:      fmt.Sprintf(`"%.12x"`, sha256.Sum256(content)),
	}, nil
}

// serve sends the file. A browser may keep it, but must ask each time whether it is current.
func (a asset) serve(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
	header := w.Header()
	header.Set("Content-Type", a.mediaType)
	header.Set("Content-Security-Policy", securityPolicy)
	header.Set("Referrer-Policy", "same-origin")
	header.Set("Cache-Control", "private, no-cache")
	header.Set("ETag", a.etag)
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(a.content))
	return nil
}

// serveIndex is serve for the page itself, whose relative addresses work only if its own
// ends in a slash. It redirects a request that lacks one. The redirect is relative too,
// since a proxy may have removed a prefix.
func (a asset) serveIndex(w http.ResponseWriter, r *http.Request, grant httpapi.Grant) error {
	sent, err := url.ParseRequestURI(r.RequestURI)
	lacksSlash := err == nil && sent.Path != "" && !strings.HasSuffix(sent.Path, "/")
	if !lacksSlash {
		return a.serve(w, r, grant)
	}
	location := "./" + path.Base(sent.EscapedPath()) + "/?" + sent.RawQuery
	w.Header().Set("Location", strings.TrimSuffix(location, "?"))
	w.WriteHeader(http.StatusFound)
	return nil
}
