package main

import (
	"embed"
	"io/fs"
	"net/http"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi"
)

//go:embed static
var static embed.FS

// newHandler serves the page, and under /api/v1 the hub's routes and the service's.
func newHandler(s *service) (http.Handler, error) {
	api, err := httpapi.New(s.hub, httpapi.Config{Authorize: authorize, Routes: s.routes(), MaxBodySize: 5 << 20})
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

// authorize is where a real service would look at the caller's credentials. The
// actor that it names ends up on each event.
func authorize(_ *http.Request, action httpapi.Action) (httpapi.Grant, error) {
	if action == httpapi.ActionDeleteSession {
		return httpapi.Grant{}, httpapi.ErrForbidden // a task's story outlives it
	}
	return httpapi.Grant{Unconfined: true, Actor: eventhub.Actor{Type: eventhub.ActorStaff, ID: "demo"}}, nil
}
