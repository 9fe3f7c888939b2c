package main

import (
	"encoding/json"
	"io"
	"mime"
	"net/http"
	"strconv"

	"github.com/eventhub-go/eventhub/httpapi"
)

// These are the actions that authorize is asked about for the service's own routes.
const (
	actionRead  httpapi.Action = "tasks:read"
	actionWrite httpapi.Action = "tasks:write"
	actionLogin httpapi.Action = "auth:login"
)

// routes returns the service's routes. They go through httpapi to share its authorization,
// cross-site check, body limit and problem documents. The tasks belong to no tenant, so
// their routes are marked Unconfined: they are not for a caller who is confined to one.
func (s *service) routes() []httpapi.Route {
	return []httpapi.Route{
		jsonRoute(http.MethodGet, "/login", handleCurrentUser),
		{Method: http.MethodPost, Path: "/login", Action: actionLogin, Handle: s.handleLogin},
		{Method: http.MethodDelete, Path: "/login", Action: actionLogin, Handle: s.handleLogout},

		jsonRoute(http.MethodGet, "/tasks", s.handleListTasks),
		jsonRoute(http.MethodPost, "/tasks", s.handleCreateTask),
		jsonRoute(http.MethodPatch, "/tasks/{n}", s.handleUpdateTask),
		jsonRoute(http.MethodDelete, "/tasks/{n}", s.handleDeleteTask),

		jsonRoute(http.MethodGet, "/attachments", s.handleListAttachments),
		jsonRoute(http.MethodPost, "/tasks/{n}/attachments", s.handleUpload),
		jsonRoute(http.MethodPatch, "/attachments/{n}", s.handleRenameAttachment),
		jsonRoute(http.MethodDelete, "/attachments/{n}", s.handleDeleteAttachment),
		{
			Method:     http.MethodGet,
			Path:       "/attachments/{n}",
			Action:     actionRead,
			Unconfined: true,
			Handle:     s.handleDownload,
		},
	}
}

func (s *service) handleListTasks(r *http.Request) ([]Task, error) {
	return s.tasks(r.Context())
}

func (s *service) handleCreateTask(r *http.Request) (Task, error) {
	var body struct{ Title string }
	if err := readJSON(r, &body); err != nil {
		return Task{}, err
	}
	return s.createTask(r.Context(), body.Title)
}

func (s *service) handleUpdateTask(r *http.Request) (Task, error) {
	var patch taskPatch
	if err := readJSON(r, &patch); err != nil {
		return Task{}, err
	}
	return s.updateTask(r.Context(), pathID(r), patch)
}

func (s *service) handleDeleteTask(r *http.Request) (Task, error) {
	return s.deleteTask(r.Context(), pathID(r))
}

func (s *service) handleListAttachments(r *http.Request) ([]Attachment, error) {
	return s.attachments(r.Context())
}

// handleUpload takes the file as the body, and its name from the query.
func (s *service) handleUpload(r *http.Request) (Attachment, error) {
	content, err := io.ReadAll(r.Body) // httpapi has limited the body to maxBodySize
	if err != nil {
		return Attachment{}, err
	}
	return s.createAttachment(r.Context(), pathID(r), r.URL.Query().Get("name"), content)
}

func (s *service) handleRenameAttachment(r *http.Request) (Attachment, error) {
	var body struct{ Name string }
	if err := readJSON(r, &body); err != nil {
		return Attachment{}, err
	}
	return s.renameAttachment(r.Context(), pathID(r), body.Name)
}

func (s *service) handleDeleteAttachment(r *http.Request) (Attachment, error) {
	return s.deleteAttachment(r.Context(), pathID(r))
}

// handleDownload has the browser save the file and never show it, since the file could be
// a page with scripts.
func (s *service) handleDownload(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
	name, content, err := s.attachmentFile(r.Context(), pathID(r))
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": name}))
	_, _ = w.Write(content) // a client that has left needs no answer
	return nil
}

// jsonRoute returns a route that answers with what handle returns, as JSON. A GET counts
// as reading, and any other method as writing.
func jsonRoute[T any](method, path string, handle func(*http.Request) (T, error)) httpapi.Route {
	action := actionWrite
	if method == http.MethodGet {
		action = actionRead
	}
	return httpapi.Route{
		Method:     method,
		Path:       path,
		Action:     action,
		Unconfined: true,
		Handle: func(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
			answer, err := handle(r)
			if err != nil {
				return err
			}
			return writeJSON(w, answer)
		},
	}
}

// readJSON decodes the body of a request into target, and refuses unknown fields.
func readJSON(r *http.Request, target any) error {
	decoder := json.NewDecoder(r.Body)
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(target); err != nil {
		return badRequest("the body is not valid: " + err.Error())
	}
	return nil
}

func writeJSON(w http.ResponseWriter, answer any) error {
	w.Header().Set("Content-Type", "application/json")
	return json.NewEncoder(w).Encode(answer)
}

// pathID returns the {n} of the path. If that is not a number, it returns an ID that no
// record has, so the answer is a 404.
func pathID(r *http.Request) int64 {
	id, _ := strconv.ParseInt(r.PathValue("n"), 10, 64)
	return id
}
