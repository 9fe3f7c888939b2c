package workflowapi

import (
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

// A session that a path names as {id} has been checked against the grant by httpapi,
// so only the handlers that make a new session look at the grant.

// start serves POST /sessions.
func (a api) start(w http.ResponseWriter, r *http.Request, grant httpapi.Grant) error {
	body, err := httpio.ReadJSON[httpio.StartRequest](r)
	if err != nil {
		return err
	}
	if body.Workflow == "" {
		return invalid.Plain(`the body needs a "workflow"`)
	}
	session, err := a.chooseSession(r.Context(), grant, body.Session)
	if err != nil {
		return err
	}
	session, err = a.rt.Start(r.Context(), body.Workflow, body.Input, workflow.WithSession(session))
	if err != nil {
		return err
	}
	return a.writeRun(w, r, http.StatusCreated, session)
}

// fork serves POST /sessions/{id}/fork.
func (a api) fork(w http.ResponseWriter, r *http.Request, grant httpapi.Grant) error {
	if grant.Session != "" {
		const reason = "a fork is another session than the one that this caller is confined to"
		return fmt.Errorf("%w: %s", httpapi.ErrForbidden, reason)
	}
	body, err := httpio.ReadJSON[httpio.ForkRequest](r)
	if err != nil {
		return err
	}
	session, err := a.chooseSession(r.Context(), grant, body.Session)
	if err != nil {
		return err
	}
	origin := workflow.Origin{Session: r.PathValue("id"), Position: body.Position}
	session, err = a.rt.Fork(r.Context(), origin, workflow.WithSession(session))
	if err != nil {
		return err
	}
	return a.writeRun(w, r, http.StatusCreated, session)
}

// chooseSession returns the session for a new run: the one that the caller wants or is
// confined to, or "" to leave the choice to the runtime. A session that has events of any
// kind is refused, since they may be another tenant's.
func (a api) chooseSession(ctx context.Context, grant httpapi.Grant, wanted string) (string, error) {
	filter, err := grant.Confine(eventhub.Filter{Session: wanted})
	if err != nil {
		return "", err
	}
	if err := filter.Validate(); err != nil {
		return "", err
	}
	if filter.Session == "" {
		return "", nil
	}

	_, err = a.rt.Hub().Session(ctx, filter.Session)
	switch {
	case errors.Is(err, eventhub.ErrNotFound):
		return filter.Session, nil
	case err != nil:
		return "", err
	}
	return "", fmt.Errorf("%w: %q", workflow.ErrExists, filter.Session)
}

// readRun serves GET /sessions/{id}/run.
func (a api) readRun(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
	return a.writeRun(w, r, http.StatusOK, r.PathValue("id"))
}

// readState serves GET /sessions/{id}/state.
func (a api) readState(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
	params := httpio.ParseParams(r.URL.RawQuery)
	position := params.Count("position")
	if err := params.Err(); err != nil {
		return err
	}
	session, err := a.rt.Hub().Session(r.Context(), r.PathValue("id"))
	if err != nil {
		return err
	}
	if position == 0 {
		position = session.Position
	}
	state, err := workflow.StateAt(r.Context(), a.rt.Hub(), session.ID, position)
	if err != nil {
		return err
	}
	return httpio.WriteJSON(w, http.StatusOK, httpio.State{Position: position, State: state})
}

// answer serves POST /sessions/{id}/input.
func (a api) answer(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
	answer, err := httpio.ReadJSON[eventhub.InputReceived](r)
	if err != nil {
		return err
	}
	if err := a.rt.Answer(r.Context(), r.PathValue("id"), answer); err != nil {
		return err
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}

// pause serves POST /sessions/{id}/pause.
func (a api) pause(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
	session := r.PathValue("id")
	if err := a.rt.Pause(r.Context(), session); err != nil {
		return err
	}
	return a.writeRun(w, r, http.StatusOK, session)
}

// resume serves POST /sessions/{id}/resume.
func (a api) resume(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
	session := r.PathValue("id")
	if err := a.rt.Resume(r.Context(), session); err != nil {
		return err
	}
	return a.writeRun(w, r, http.StatusOK, session)
}

// writeRun answers with where a session's run stands.
func (a api) writeRun(w http.ResponseWriter, r *http.Request, status int, session string) error {
	info, err := a.rt.Info(r.Context(), session)
	if err != nil {
		return err
	}
	return httpio.WriteJSON(w, status, info)
}
