package httpapi

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/storage"
)

// Grant is what one request may reach. It needs a Tenant, a Session or Unconfined.
// The zero Grant is refused, so a user whose tenant is missing sees nothing
// rather than everything.
type Grant struct {
	// Tenant confines the request to that tenant's events, and to the sessions
	// that belong to it alone: see [eventhub.Session.Tenant]. Events that the
	// request publishes carry it.
	Tenant string
	// Session confines the request to one session.
	Session string
	// Unconfined reaches everything. It has no effect if Tenant or Session is set.
	Unconfined bool

	// Actor, if set, is the actor of the events that the request publishes.
	Actor eventhub.Actor
	// Expires, if set, ends the request. A stream's client then reconnects and is
	// authorized anew.
	Expires time.Time
}

// Confine returns filter narrowed to the grant. A filter that names another tenant
// or session is an error that matches [ErrForbidden].
func (g Grant) Confine(filter eventhub.Filter) (eventhub.Filter, error) {
	switch {
	case g.isEmpty():
		return filter, ErrForbidden
	case conflict(g.Tenant, filter.Tenant):
		return filter, fmt.Errorf("%w: this caller is confined to another tenant", ErrForbidden)
	case conflict(g.Session, filter.Session):
		return filter, fmt.Errorf("%w: this caller is confined to another session", ErrForbidden)
	}
	filter.Tenant = cmp.Or(g.Tenant, filter.Tenant)
	filter.Session = cmp.Or(g.Session, filter.Session)
	return filter, nil
}

// conflict reports whether a and b are both set, and to different values.
func conflict(a, b string) bool { return a != "" && b != "" && a != b }

// CheckSession returns nil if the grant reaches the whole of a session. It is for
// a route that gets a session's ID other than as the {id} of its path. For a grant
// with a Tenant, a session that is not that tenant's alone gives the same
// [eventhub.ErrNotFound] as one that is not stored.
func (g Grant) CheckSession(ctx context.Context, hub *eventhub.Hub, id string) error {
	if _, err := g.Confine(eventhub.Filter{Session: id}); err != nil {
		return err
	}
	if g.Tenant == "" {
		return nil
	}
	_, err := g.findSession(ctx, hub, id)
	return err
}

// findSession returns a session, which must belong to the grant's tenant if it has
// one. The store's query applies the tenant, so that a foreign session and a missing
// one take the same path and cannot be told apart.
func (g Grant) findSession(ctx context.Context, hub *eventhub.Hub, id string) (eventhub.Session, error) {
	if id != "" { // a query without an ID would find any session
		query := eventhub.SessionQuery{ID: id, Tenant: g.Tenant, Limit: 1}
		for session, err := range hub.Sessions(ctx, query) {
			return session, err
		}
	}
	return eventhub.Session{}, storage.NotFound("session", id)
}

// isEmpty reports whether the grant reaches nothing.
func (g Grant) isEmpty() bool { return !g.Unconfined && g.Tenant == "" && g.Session == "" }

// hasExpired reports whether the grant has an end that has been reached.
func (g Grant) hasExpired() bool { return !g.Expires.IsZero() && !g.Expires.After(time.Now()) }
