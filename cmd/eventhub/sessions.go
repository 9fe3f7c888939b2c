package main

import (
	"context"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

func (a *app) sessionsCommand() *cobra.Command {
	var (
		tenant string
		limit  int64
	)
	command := &cobra.Command{
		Use:   "sessions",
		Short: "List the sessions, newest first",
		Args:  arguments(0, 0),
		RunE: a.onHub(func(ctx context.Context, hub *eventhub.Hub, _ []string) error {
			return a.listSessions(ctx, hub, eventhub.SessionQuery{Tenant: tenant, Limit: int(limit)})
		}),
	}
	command.Flags().Var(flagOf(&tenant, parseName), "tenant", "only the sessions of the tenant with this `id`")
	command.Flags().VarP(flagOf(&limit, parseCount(1)), "limit", "n", "only the newest `n` (default all)")
	return command
}

func (a *app) listSessions(ctx context.Context, hub *eventhub.Hub, query eventhub.SessionQuery) error {
	// As an httpio.Session, a session has the same JSON as in the HTTP API.
	sessions := func(yield func(httpio.Session, error) bool) {
		for session, err := range hub.Sessions(ctx, query) {
			if !yield(httpio.Session(session), err) {
				return
			}
		}
	}
	const header = "SESSION,WORKFLOW,STATUS,EVENTS,CREATED,TOOK,TENANT"
	return newTable(a, header, sessionCells).print(sessions, "No sessions.")
}

func sessionCells(s httpio.Session) []string {
	status := "open"
	took := ""
	if !s.Completed.IsZero() {
		status = "completed"
		if s.Failed {
			status = "failed"
		}
		took = durationCell(s.Completed.Sub(s.Created))
	}
	return []string{s.ID, s.Workflow, status, strconv.FormatInt(s.Events, 10), timeCell(s.Created), took, s.Tenant}
}
