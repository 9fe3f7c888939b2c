package conversation

import (
	"context"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/serving/follow"
)

// token is a piece of a reply.
type token struct {
	RequestID string `json:"requestId"`
	Text      string `json:"text"`
	// Reset says that Text replaces the reply so far. It is set on a reply's first token.
	Reset bool `json:"reset,omitempty"`
}

// storedToken is a token in the log.
type storedToken struct {
	token
	// Node is the nodeID of the Service that stored the token.
	Node string `json:"node"`
}

// publishToken passes a processor's token to the clients of this node and, with
// [Config.StoreTokens], through the log to those of the others. It refuses the token
// once ctx has ended.
func (s *Service) publishToken(ctx context.Context, room *room, t token) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	room.broadcast(t)
	if !s.config.StoreTokens {
		return nil
	}
	event := eventhub.Custom{Name: tokenName, Data: eventhub.ValueOf(storedToken{token: t, Node: s.nodeID})}
	_, err := s.backend.Hub.Publish(ctx, room.session, event)
	return err
}

// relay follows the log after a cursor for cancels and for the tokens of other nodes.
// It returns when ctx ends, or the hub or its store closes.
func (s *Service) relay(ctx context.Context, after eventhub.Cursor) error {
	log := follow.Log{
		Hub:      s.backend.Hub,
		Retry:    s.backend.RetryPolicy(),
		OnPruned: s.backend.LogStoreError,
	}
	filter := eventhub.Filter{Names: []string{cancelName, tokenName}}
	return log.Each(ctx, filter, after, s.relayEvent)
}

// relayEvent hands a cancel or a token to its session's room, if this node has one.
func (s *Service) relayEvent(env eventhub.Envelope) {
	room := s.rooms.find(env.Session)
	if room == nil {
		return
	}
	// A cancel decodes as a token that has only a RequestID.
	payload, err := payloadOf[storedToken](&env)
	if err != nil {
		s.backend.Log.Warn("conversation: ignored a malformed event", "event", env.Name(), "id", env.ID, "error", err)
		return
	}
	if env.Name() == cancelName {
		room.cancelRequest(payload.RequestID)
		return
	}
	// This node's own tokens were broadcast when they were published.
	if payload.Node != s.nodeID {
		room.broadcast(payload.token)
	}
}
