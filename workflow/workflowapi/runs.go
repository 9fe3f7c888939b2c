package workflowapi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
	"github.com/eventhub-go/eventhub/workflow"
)

func (a api) start(w http.ResponseWriter, r *http.Request, grant httpapi.Grant) error {
	body, err := httpio.ReadJSON[httpio.StartRequest](r)
	if err != nil {
		return err
	}
	if body.Workflow == "" {
		return invalid.Plain(`the body needs a "workflow"`)
	}
	session, err := a.newSession(r.Context(), grant, body.Session)
	if err == nil {
		session, err = a.rt.Start(r.Context(), body.Workflow, body.Input, workflow.WithSession(session))
	}
	return a.writeRun(w, r, http.StatusCreated, session, err)
}

// newSession returns the session for a new run, or "" for any. One that has events
// of any kind is refused, since they may be another tenant's.
func (a api) newSession(ctx context.Context, grant httpapi.Grant, wanted string) (string, error) {
	filter, err := grant.Confine(eventhub.Filter{Session: wanted})
	if err = cmp.Or(err, filter.Validate()); err != nil || filter.Session == "" {
		return "", err
	}
	if _, err = a.rt.Hub().Session(ctx, filter.Session); errors.Is(err, eventhub.ErrNotFound) {
		return filter.Session, nil
	}
	return "", cmp.Or(err, fmt.Errorf("%w: %q", workflow.ErrExists, filter.Session))
}

// writeRun answers with where a run stands, unless what was done to it has failed.
func (a api) writeRun(w http.ResponseWriter, r *http.Request, status int, session string, failed error) error {
	if failed != nil {
		return failed
	}
	info, err := a.rt.Info(r.Context(), session)
	if err != nil {
		return err
	}
	return httpio.WriteJSON(w, status, info)
}

func (a api) readRun(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
	return a.writeRun(w, r, http.StatusOK, r.PathValue("id"), nil)
}

func (a api) readState(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
	params := httpio.ParseParams(r.URL.RawQuery)
	body := httpio.State{Position: params.Count("position")}
	session, err := a.rt.Hub().Session(r.Context(), r.PathValue("id"))
	if err = cmp.Or(params.Err(), err); err != nil {
		return err
	}
	body.Position = cmp.Or(body.Position, session.Position)
	if body.State, err = workflow.StateAt(r.Context(), a.rt.Hub(), session.ID, body.Position); err != nil {
		return err
	}
	return httpio.WriteJSON(w, http.StatusOK, body)
}

func (a api) answer(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
	answer, err := httpio.ReadJSON[eventhub.InputReceived](r)
	if err == nil {
		err = a.rt.Answer(r.Context(), r.PathValue("id"), answer)
	}
	if err == nil {
		w.WriteHeader(http.StatusNoContent)
	}
	return err
}

func (a api) pause(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
	return a.writeRun(w, r, http.StatusOK, r.PathValue("id"), a.rt.Pause(r.Context(), r.PathValue("id")))
}

func (a api) resume(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
	return a.writeRun(w, r, http.StatusOK, r.PathValue("id"), a.rt.Resume(r.Context(), r.PathValue("id")))
}

func (a api) fork(w http.ResponseWriter, r *http.Request, grant httpapi.Grant) error {
	if grant.Session != "" {
		return fmt.Errorf("%w: a fork is another session than the one that this caller is confined to", httpapi.ErrForbidden)
	}
	body, err := httpio.ReadJSON[httpio.ForkRequest](r)
	if err != nil {
		return err
	}
	session, err := a.newSession(r.Context(), grant, body.Session)
	if err == nil {
		session, err = a.rt.Fork(r.Context(), workflow.Origin{Session: r.PathValue("id"), Position: body.Position}, workflow.WithSession(session))
	}
	return a.writeRun(w, r, http.StatusCreated, session, err)
}
