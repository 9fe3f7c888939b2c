package consumer

import (
	"context"
	"log/slog"

	"github.com/eventhub-go/eventhub"
)

// Audit returns a handler that writes one record for each event: who did what, to
// which tenant, and when. The record has the event's own time and no payload.
//
// Run as a consumer with the zero Filter, it copies the whole trail to somewhere
// that outlasts retention. A write that fails is tried again.
func Audit(out slog.Handler) eventhub.Handler {
	return func(ctx context.Context, env eventhub.Envelope) error {
		record := slog.NewRecord(env.Time, slog.LevelInfo, env.Name(), 0)
		record.AddAttrs(slog.String("id", env.ID.String()))
		addIfSet := func(key, value string) {
			if value != "" {
				record.AddAttrs(slog.String(key, value))
			}
		}
		addIfSet("actorType", string(env.Actor.Type))
		addIfSet("actorId", env.Actor.ID)
		addIfSet("tenant", env.Tenant)
		addIfSet("sessionId", env.Session)
		if env.CausedBy != (eventhub.ID{}) {
			addIfSet("causedBy", env.CausedBy.String())
		}
		return out.Handle(ctx, record)
	}
}
