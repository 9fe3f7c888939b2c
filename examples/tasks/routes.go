package main

import (
	"encoding/json"
	"io"
	"mime"
	"net/http"
	"strconv"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi"
)

const (
	actionRead  httpapi.Action = "tasks:read"
	actionWrite httpapi.Action = "tasks:write"
	actionLogin httpapi.Action = "auth:login"
)

// routes go through httpapi to share its authorization, cross-site check, body
// limit and problem documents. The tasks belong to no tenant, so they are not for
// a caller who is confined to one.
func (s *service) routes() []httpapi.Route {
	return []httpapi.Route{
		route(http.MethodGet, "/login", func(r *http.Request) (User, error) {
			return User{Name: eventhub.ActorOf(r.Context()).ID}, nil
		}),
		{Method: http.MethodPost, Path: "/login", Action: actionLogin, Handle: s.login},
		{Method: http.MethodDelete, Path: "/login", Action: actionLogin, Handle: s.logout},

		route(http.MethodGet, "/tasks", func(r *http.Request) ([]Task, error) {
			return s.tasks(r.Context())
		}),
		route(http.MethodPost, "/tasks", withBody(func(r *http.Request, body struct{ Title string }) (Task, error) {
			return s.createTask(r.Context(), body.Title)
		})),
		route(http.MethodPatch, "/tasks/{n}", withBody(func(r *http.Request, patch taskPatch) (Task, error) {
			return s.updateTask(r.Context(), number(r), patch)
		})),
		route(http.MethodDelete, "/tasks/{n}", func(r *http.Request) (Task, error) {
			return s.deleteTask(r.Context(), number(r))
		}),

		route(http.MethodGet, "/attachments", func(r *http.Request) ([]Attachment, error) {
			return s.attachments(r.Context())
		}),
		route(http.MethodPost, "/tasks/{n}/attachments", func(r *http.Request) (Attachment, error) {
			content, err := io.ReadAll(r.Body)
			if err != nil {
				return Attachment{}, err
			}
			return s.attach(r.Context(), number(r), r.URL.Query().Get("name"), content)
		}),
		route(http.MethodPatch, "/attachments/{n}", withBody(func(r *http.Request, body struct{ Name string }) (Attachment, error) {
			return s.renameAttachment(r.Context(), number(r), body.Name)
		})),
		route(http.MethodDelete, "/attachments/{n}", func(r *http.Request) (Attachment, error) {
			return s.deleteAttachment(r.Context(), number(r))
		}),
		{Method: http.MethodGet, Path: "/attachments/{n}", Action: actionRead, Unconfined: true, Handle: s.download},
	}
}

// download never lets the browser show the file, which could be a page with scripts.
func (s *service) download(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
	name, content, err := s.attachmentFile(r.Context(), number(r))
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": name}))
	_, _ = w.Write(content) // a client that has left needs no answer
	return nil
}

// route answers with what handle returns, as JSON.
func route[T any](method, path string, handle func(*http.Request) (T, error)) httpapi.Route {
	action := actionWrite
	if method == http.MethodGet {
		action = actionRead
	}
	return httpapi.Route{
		Method: method, Path: path, Action: action, Unconfined: true,
		Handle: func(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
			answer, err := handle(r)
			if err != nil {
				return err
			}
			return reply(w, answer)
		},
	}
}

func reply[T any](w http.ResponseWriter, answer T) error {
	w.Header().Set("Content-Type", "application/json")
	return json.NewEncoder(w).Encode(answer)
}

func withBody[B, T any](handle func(*http.Request, B) (T, error)) func(*http.Request) (T, error) {
	return func(r *http.Request) (none T, err error) {
		var body B
		decoder := json.NewDecoder(r.Body)
		decoder.DisallowUnknownFields()
		if err = decoder.Decode(&body); err != nil {
			return none, invalid("the body is not valid: " + err.Error())
		}
		return handle(r, body)
	}
}

// number returns the {n} of the path, or one that no record has.
func number(r *http.Request) int64 {
	n, _ := strconv.ParseInt(r.PathValue("n"), 10, 64)
	return n
}
