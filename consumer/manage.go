package consumer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/base/grace"
	"github.com/eventhub-go/eventhub/internal/serving/lease"
	"github.com/eventhub-go/eventhub/store"
)

// Status is a consumer's progress as it was saved last. The functions that read
// and change it work from any process, whether the consumer runs or not, and return
// [eventhub.ErrNotFound] for a name that has never run.
type Status struct {
	Name string `json:"name"`
	// Cursor is the place up to which every event is finished.
	Cursor eventhub.Cursor `json:"cursor"`
	// Lag counts the log's events after Cursor, those that the filter refuses too.
	Lag int64 `json:"lag"`
	// Oldest is the time of the first of those, or zero.
	Oldest time.Time `json:"oldest,omitzero"`
	// Updated is when the progress was saved.
	Updated time.Time `json:"updated"`
	// Paused is the error that a handler gave to [Pause], or empty.
	Paused      string `json:"paused,omitempty"`
	DeadLetters int64  `json:"deadLetters"`
	// Retrying holds the events that wait for another attempt, the earliest first.
	Retrying []Retrying `json:"retrying,omitempty"`
	// Attempts holds the most recent ones, the oldest first. See [Config.KeepAttempts].
	Attempts []Attempt `json:"attempts,omitempty"`
}

// Retrying is an event that has failed and will be tried again.
type Retrying struct {
	Cursor eventhub.Cursor `json:"cursor"`
	// Attempts counts those that have failed, the last with Error.
	Attempts int       `json:"attempts"`
	Error    string    `json:"error"`
	Due      time.Time `json:"due"`
}

// List returns the status of every consumer, by name.
func List(ctx context.Context, hub *eventhub.Hub) ([]Status, error) {
	s, err := open(hub)
	if err != nil {
		return nil, err
	}
	stored, err := s.consumers.Consumers(ctx, "")
	statuses := make([]Status, len(stored))
	for i := 0; i < len(stored) && err == nil; i++ {
		statuses[i], err = s.status(ctx, stored[i])
	}
	if err != nil {
		return nil, err
	}
	return statuses, nil
}

// Get returns the status of one consumer.
func Get(ctx context.Context, hub *eventhub.Hub, name string) (Status, error) {
	s, stored, err := openNamed(ctx, hub, name)
	if err != nil {
		return Status{}, err
	}
	return s.status(ctx, stored)
}

func openNamed(ctx context.Context, hub *eventhub.Hub, name string) (s stores, stored store.Consumer, err error) {
	if s, err = open(hub); err == nil {
		stored, err = s.find(ctx, name)
	}
	return s, stored, err
}

func (s stores) status(ctx context.Context, stored store.Consumer) (Status, error) {
	saved, err := parseProgress(stored)
	if err != nil {
		return Status{}, err
	}
	head, err := s.hub.Head(ctx)
	if err != nil {
		return Status{}, err
	}
	status := Status{
		Name: stored.Name, Cursor: eventhub.NewCursor(head.Log(), stored.Floor), Updated: stored.Updated,
		Paused: saved.Paused, DeadLetters: stored.DeadLetters, Attempts: saved.Attempts,
	}
	for _, l := range saved.Lanes {
		if l.Attempts > 0 {
			status.Retrying = append(status.Retrying, Retrying{eventhub.NewCursor(head.Log(), l.Done+1), l.Attempts, l.Error, l.Due.UTC()})
		}
	}
	slices.SortFunc(status.Retrying, func(a, b Retrying) int { return a.Due.Compare(b.Due) })
	next, err := s.hub.Read(ctx, eventhub.Query{Cursor: status.Cursor, Limit: 1})
	if errors.Is(err, eventhub.ErrCursorPruned) {
		next, err = s.hub.Read(ctx, eventhub.Query{Limit: 1})
	}
	for _, oldest := range next.Events {
		status.Oldest, status.Lag = oldest.Time, max(head.Seq()-oldest.Cursor.Seq(), 0)+1
	}
	return status, err
}

// Rewind makes a consumer go on after a cursor, which may also be ahead of it. The
// zero Cursor is the oldest event. Pending retries are dropped; dead letters stay.
func Rewind(ctx context.Context, hub *eventhub.Hub, name string, after eventhub.Cursor) error {
	if _, err := hub.Read(ctx, eventhub.Query{Cursor: after, Limit: 1}); err != nil {
		return err
	}
	return edit(ctx, hub, name, func(p *progress) { p.Read, p.Lanes = after.Seq(), nil })
}

// Resume ends a [Pause], and makes the events that wait for a retry due now.
func Resume(ctx context.Context, hub *eventhub.Hub, name string) error {
	return edit(ctx, hub, name, func(p *progress) {
		p.Paused = ""
		for i := range p.Lanes {
			p.Lanes[i].Due = time.Time{}
		}
	})
}

// Remove forgets a consumer and its dead letters, which lets retention prune what
// it had yet to read. Wherever it runs, [Run] returns [ErrRemoved].
func Remove(ctx context.Context, hub *eventhub.Hub, name string) error {
	return seize(ctx, hub, name, func(s stores, _ store.Lease) error { return s.consumers.RemoveConsumer(ctx, name) })
}

func edit(ctx context.Context, hub *eventhub.Hub, name string, change func(*progress)) error {
	return seize(ctx, hub, name, func(s stores, fence store.Lease) error {
		saved, err := s.load(ctx, name)
		if err != nil {
			return err
		}
		change(&saved)
		return s.consumers.SaveConsumer(ctx, fence, saved.update(name))
	})
}

// seize takes the lease from whoever runs the consumer, so that they cannot undo
// the change. They then take it again and load what is stored.
func seize(ctx context.Context, hub *eventhub.Hub, name string, change func(stores, store.Lease) error) error {
	s, _, err := openNamed(ctx, hub, name)
	if err != nil {
		return err
	}
	for tries := 1; ; tries++ {
		fence, err := s.leases.AcquireLease(ctx, leaseName(name), lease.DefaultTTL, true)
		if err != nil {
			return err
		}
		if err = change(s, fence); !errors.Is(err, store.ErrLeaseLost) {
			last, cancel := grace.Detach(ctx)
			err = cmp.Or(err, s.leases.ReleaseLease(last, fence))
			cancel()
			return err
		}
		// Another change has seized it in turn.
		if err = backoff.Sleep(ctx, backoff.Delay(tries, 10*time.Millisecond, time.Second)); err != nil {
			return err
		}
	}
}

// DeadLetter is an event that a consumer gave up on. It holds a copy of the event,
// which outlives retention but not the deletion of its session.
type DeadLetter struct {
	Envelope eventhub.Envelope `json:"event"`
	// Attempts counts those that failed, the last with Error at the time Failed.
	Attempts int       `json:"attempts"`
	Error    string    `json:"error"`
	Failed   time.Time `json:"failed"`
	// Retrying is set from [RetryDeadLetter] until that attempt has been made.
	Retrying bool `json:"retrying,omitempty"`
}

const letterPage = 32

// DeadLetters yields a consumer's dead letters in log order. An error is the last
// thing yielded.
func DeadLetters(ctx context.Context, hub *eventhub.Hub, name string) iter.Seq2[DeadLetter, error] {
	return func(yield func(DeadLetter, error) bool) {
		s, _, err := openNamed(ctx, hub, name)
		for query, more := (store.DeadLetterQuery{Consumer: name, Limit: letterPage}), true; more && err == nil; {
			var page []store.DeadLetter
			page, err = s.consumers.DeadLetters(ctx, query)
			for _, stored := range page {
				letter := DeadLetter{Attempts: int(stored.Attempts), Error: stored.Error, Failed: stored.Failed, Retrying: stored.Retry}
				if damage := letter.Envelope.UnmarshalJSON([]byte(stored.Event)); damage != nil {
					err = fmt.Errorf("consumer: the dead letter %s is damaged: %s", stored.ID, damage.Error())
					break
				}
				if query.After = stored.Seq; !yield(letter, nil) {
					return
				}
			}
			more = len(page) == letterPage
		}
		if err != nil {
			yield(DeadLetter{}, err)
		}
	}
}

// RetryDeadLetter gives the event with that ID one more attempt, as soon as the
// consumer runs. If that succeeds the letter is removed.
func RetryDeadLetter(ctx context.Context, hub *eventhub.Hub, name string, id eventhub.ID) error {
	s, _, err := openNamed(ctx, hub, name)
	if err != nil {
		return err
	}
	return s.consumers.RetryDeadLetter(ctx, name, id.String())
}

// DiscardDeadLetter removes the letter of the event with that ID.
func DiscardDeadLetter(ctx context.Context, hub *eventhub.Hub, name string, id eventhub.ID) error {
	s, _, err := openNamed(ctx, hub, name)
	if err != nil {
		return err
	}
	return s.consumers.DiscardDeadLetter(ctx, name, id.String())
}
