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
		query eventhub.SessionQuery
		limit int64
	)
	command := &cobra.Command{
		Use: "sessions", Short: "List the sessions, newest first", Args: arguments(0, 0),
		RunE: a.onHub(func(ctx context.Context, hub *eventhub.Hub, _ []string) error {
			query.Limit = int(limit)
			return newTable(a, "SESSION,WORKFLOW,STATUS,EVENTS,CREATED,TOOK,TENANT", sessionCells).print(func(yield func(httpio.Session, error) bool) {
				for session, err := range hub.Sessions(ctx, query) {
					if !yield(httpio.Session(session), err) {
						return
					}
				}
			}, "No sessions.")
		}),
	}
	command.Flags().Var(flagOf(&query.Tenant, parseName), "tenant", "only the sessions of the tenant with this `id`")
	command.Flags().VarP(flagOf(&limit, parseCount(1)), "limit", "n", "only the newest `n` (default all)")
	return command
}

func sessionCells(s httpio.Session) []string {
	status, took := "open", ""
	if !s.Completed.IsZero() {
		if status, took = "completed", durationCell(s.Completed.Sub(s.Created)); s.Failed {
			status = "failed"
		}
	}
	return []string{s.ID, s.Workflow, status, strconv.FormatInt(s.Events, 10), timeCell(s.Created), took, s.Tenant}
}
