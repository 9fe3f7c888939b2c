package main

import (
	"embed"
	"io/fs"
	"net/http"

	"github.com/eventhub-go/eventhub/httpapi"
)

// maxBodySize limits the body of a request, and so the size of an attachment.
const maxBodySize = 5 << 20

//go:embed static
var static embed.FS

// newHandler serves the page, and under /api/v1 the hub's routes and the service's.
func newHandler(s *service) (http.Handler, error) {
	api, err := httpapi.New(s.hub, httpapi.Config{
		Authorize:   s.authorize,
		Routes:      s.routes(),
		MaxBodySize: maxBodySize,
	})
	if err != nil {
		return nil, err
	}
	files, err := fs.Sub(static, "static")
	if err != nil {
		return nil, err
	}
	page := http.FileServerFS(files)

	mux := http.NewServeMux()
	mux.Handle("/api/v1/", http.StripPrefix("/api/v1", api))
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", "default-src 'self'; frame-ancestors 'none'")
		page.ServeHTTP(w, r)
	})
	return mux, nil
}
