package conversation

import (
	"context"
	"errors"

	"github.com/eventhub-go/eventhub"
)

// token is a piece of a reply. With Reset it replaces those before it.
type token struct {
	RequestID string `json:"requestId"`
	Text      string `json:"text"`
	Reset     bool   `json:"reset,omitempty"`
}

// storedToken is a token in the log.
type storedToken struct {
	token
	Node string `json:"node"`
}

// show passes a processor's token on.
func (s *Service) show(ctx context.Context, room *room, t token) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	room.show(t)
	if !s.config.StoreTokens {
		return nil
	}
	_, err := s.store.Hub.Publish(ctx, room.session, eventhub.Custom{Name: tokenName, Data: eventhub.ValueOf(storedToken{t, s.node})})
	return err
}

// relay follows the log for cancels, and for the tokens of other nodes.
func (s *Service) relay(ctx context.Context, after eventhub.Cursor) error {
	return s.store.Insist(ctx, func() error {
		for env, err := range s.store.Hub.Follow(ctx, eventhub.Filter{Names: []string{cancelName, tokenName}}, after) {
			if errors.Is(err, eventhub.ErrCursorPruned) {
				after = eventhub.Cursor{}
			}
			if err != nil {
				return err
			}
			after = env.Cursor
			if room := s.rooms.find(env.Session); room != nil {
				s.pass(room, &env)
			}
		}
		return nil
	})
}

func (s *Service) pass(room *room, env *eventhub.Envelope) {
	switch t, err := payloadOf[storedToken](env); {
	case err != nil:
		s.store.Log.Warn("conversation: ignored a malformed event", "event", env.Name(), "id", env.ID, "error", err)
	case env.Name() == cancelName:
		room.cancel(t.RequestID)
	case t.Node != s.node:
		room.show(t.token)
	}
}
