package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/eventhub-go/eventhub"
)

// selection is the events that tail or export is about: those after a cursor that pass
// a filter.
type selection struct {
	eventhub.Filter
	after eventhub.Cursor
}

// selectionFlags gives a command the flags that select events, and a PreRunE that checks
// them. The selection is filled in when the flags are parsed.
func selectionFlags(command *cobra.Command) *selection {
	s := new(selection)
	flags := command.Flags()
	flags.SortFlags = false // the help keeps related flags together
	flags.VarP(flagOf(&s.Session, parseName), "session", "s", "only the session with this `id`")
	flags.StringSliceVar(&s.Names, "name", nil,
		"only names that fit one of these `patterns`, such as 'tool:*,task.created'")
	flags.StringSliceVar(&s.Exclude, "exclude", nil, "leave out names that fit one of these `patterns`")
	flags.StringArrayVar(&s.Contains, "contains", nil, "only payloads with this `text`; may be repeated")
	flags.StringArrayVar(&s.Omits, "omits", nil, "only payloads without this `text`; may be repeated")
	flags.Var(flagOf(&s.Tenant, parseName), "tenant", "only the tenant with this `id`")
	flags.Var(flagOf((*string)(&s.Actor.Type), parseName), "actor-type", "only actors of this `type`")
	flags.Var(flagOf(&s.Actor.ID, parseName), "actor-id", "only the actor with this `id`")
	flags.Var(flagOf(&s.MinPriority, parsePriority), "min-priority",
		"only this `level` and above: low, medium, high, critical")
	flags.Var(flagOf(&s.Since, parseMoment), "since", "only from this `time`, date (UTC) or age (90m, 30d) on")
	flags.Var(flagOf(&s.Until, parseMoment), "until", "only before this `time`, date or age")
	flags.Var(flagOf(&s.after, eventhub.ParseCursor), "after", "only after this `cursor`")
	command.PreRunE = func(*cobra.Command, []string) error { return s.Validate() }
	return s
}

// checkSession refuses a session that the log lacks, which is most likely mistyped.
func (s *selection) checkSession(ctx context.Context, hub *eventhub.Hub) error {
	if s.Session == "" {
		return nil
	}
	_, err := hub.Session(ctx, s.Session)
	return err
}
