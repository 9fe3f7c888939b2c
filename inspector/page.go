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

// policy allows the page's own files and requests, and no way to turn text into
// markup or code.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// mediaTypes is not left to package mime, which asks the system, and some systems
// give scripts a type that browsers refuse.
var mediaTypes = map[string]string{
	".html": "text/html; charset=utf-8",
	".css":  "text/css; charset=utf-8",
	".js":   "text/javascript; charset=utf-8",
	".svg":  "image/svg+xml",
}

func pageRoutes() (routes []httpapi.Route, _ error) {
	entries, err := assets.ReadDir("assets")
	if err != nil {
		return nil, err
	}
	for _, entry := range entries {
		content, err := assets.ReadFile("assets/" + entry.Name())
		if err != nil {
			return nil, err
		}
		f := file{content, mediaTypes[path.Ext(entry.Name())], fmt.Sprintf(`"%.12x"`, sha256.Sum256(content))}
		route := httpapi.Route{Method: http.MethodGet, Path: "/page/" + entry.Name(), Action: ActionView, Handle: f.serve}
		if entry.Name() == "index.html" {
			route.Path, route.Handle = "/", f.serveIndex
		}
		routes = append(routes, route)
	}
	return routes, nil
}

type file struct {
	content        []byte
	mediaType, tag string
}

func (f file) serve(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
	header := w.Header()
	header.Set("Content-Type", f.mediaType)
	header.Set("Content-Security-Policy", policy)
	header.Set("Referrer-Policy", "same-origin")
	header.Set("Cache-Control", "private, no-cache")
	header.Set("ETag", f.tag)
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(f.content))
	return nil
}

// serveIndex first adds a missing last slash, which the page's relative addresses
// need. The redirect is relative too, since a proxy may have removed a prefix.
func (f file) serveIndex(w http.ResponseWriter, r *http.Request, grant httpapi.Grant) error {
	sent, err := url.ParseRequestURI(r.RequestURI)
	if err == nil && sent.Path != "" && !strings.HasSuffix(sent.Path, "/") {
		w.Header().Set("Location", strings.TrimSuffix("./"+path.Base(sent.EscapedPath())+"/?"+sent.RawQuery, "?"))
		w.WriteHeader(http.StatusFound)
		return nil
	}
	return f.serve(w, r, grant)
}
