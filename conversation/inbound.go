package conversation

import (
	"context"
	"errors"
	"fmt"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/internal/serving/follow"
)

// ErrQueueFull refuses an event while its session has [Config.MaxQueued] unprocessed ones.
var ErrQueueFull = errors.New("conversation: the session's queue is full")

// Submit stores an event for processing, as a client's message frame does, and returns
// once it is on disk. For a repeated RequestID it returns the first envelope, so after
// an error the call can be repeated. The tenant, actor and cause come from ctx.
func (s *Service) Submit(ctx context.Context, key Key, event Event) (eventhub.Envelope, error) {
	if err := key.check(); err != nil {
		return eventhub.Envelope{}, err
	}
	if err := event.check(s.config.MaxMessageSize); err != nil {
		return eventhub.Envelope{}, err
	}

	room := s.rooms.acquire(key.String())
	defer s.rooms.release(room)
	select {
	case room.submitLock <- struct{}{}:
		defer func() { <-room.submitLock }()
	case <-ctx.Done():
		return eventhub.Envelope{}, context.Cause(ctx)
	}

	queue, err := s.searchQueue(ctx, room.session, event.RequestID)
	if err != nil {
		return eventhub.Envelope{}, err
	}
	// A repeat of a queued event adds nothing to the queue, so it passes even a full one.
	if !queue.found && queue.others >= s.config.MaxQueued {
		err := fmt.Errorf("%w: it has %d unprocessed events (Config.MaxQueued)", ErrQueueFull, queue.others)
		return eventhub.Envelope{}, err
	}
	inbound := eventhub.Custom{Name: inboundPrefix + event.Kind, Data: eventhub.ValueOf(event)}
	return s.backend.Hub.Commit(ctx, room.session, inbound, eventhub.IdempotencyKey(inboundPrefix+event.RequestID))
}

// Cancel stops the processing of an event, on whichever node, or keeps it from
// beginning. The session's state stays as it was. If the processor finishes first, its
// reply stands. An event that is unknown or processed gives [eventhub.ErrNotFound].
func (s *Service) Cancel(ctx context.Context, key Key, requestID string) error {
	if err := key.check(); err != nil {
		return err
	}
	if err := checkRequestID(requestID); err != nil {
		return err
	}
	session := key.String()
	queue, err := s.searchQueue(ctx, session, requestID)
	if err != nil {
		return err
	}
	if !queue.found {
		return storage.NotFound("unprocessed request", requestID)
	}
	cancel := eventhub.Custom{Name: cancelName, Data: eventhub.ValueOf(Event{RequestID: requestID})}
	_, err = s.backend.Hub.Commit(ctx, session, cancel, eventhub.IdempotencyKey(cancelName+":"+requestID))
	return err
}

// searchResult is what a search of the log for a request has seen.
type searchResult struct {
	found bool
	// others counts the events before the request or, if it was not found, all of them.
	others int
}

// searchQueue looks for a request in a session's queue, which is the inbound events
// after its checkpoint.
func (s *Service) searchQueue(ctx context.Context, session, requestID string) (searchResult, error) {
	checkpoint, err := readCheckpoint(ctx, s.backend, session)
	if err != nil {
		return searchResult{}, err
	}
	queued := eventhub.Filter{Session: session, Names: []string{inboundPattern}}
	return s.searchLog(ctx, queued, checkpoint.Processed, requestID)
}

// searchLog looks for a request among the events that pass filter and come after the
// one numbered afterSeq.
func (s *Service) searchLog(
	ctx context.Context, filter eventhub.Filter, afterSeq int64, requestID string,
) (searchResult, error) {
	after, err := s.cursorAt(ctx, afterSeq)
	if err != nil {
		return searchResult{}, err
	}
	others := 0
	log := follow.Log{
		Hub: s.backend.Hub,
		// If the cursor has been pruned, so have all the events that were counted.
		OnPruned: func(context.Context, error) { others = 0 },
	}
	query := eventhub.Query{Filter: filter, Cursor: after}
	for {
		// A read that fails midway may still return the events before the failure.
		page, err := log.Read(ctx, query)
		for i := range page.Events {
			event, _ := eventOf(&page.Events[i]) // a malformed event counts like any other
			if event.RequestID == requestID {
				return searchResult{found: true, others: others}, nil
			}
			others++
		}
		if err != nil {
			return searchResult{}, err
		}
		if !page.More {
			return searchResult{others: others}, nil
		}
		query.Cursor = page.Next
	}
}

// cursorAt returns the cursor of the event numbered seq, or the start of the log for 0.
// A cursor also names its log, which a checkpoint does not record.
func (s *Service) cursorAt(ctx context.Context, seq int64) (eventhub.Cursor, error) {
	if seq == 0 {
		return eventhub.Cursor{}, nil
	}
	if s.logID.Load() == 0 {
		head, err := s.backend.Hub.Head(ctx)
		if err != nil {
			return eventhub.Cursor{}, err
		}
		s.logID.Store(head.Log())
	}
	return eventhub.NewCursor(s.logID.Load(), seq), nil
}
