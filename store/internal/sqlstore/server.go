package sqlstore

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"time"

	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/base/storage"
)

// Server is a [Database] across a network, on which many nodes write at once.
// What only a server runs is written in PostgreSQL's SQL.
//
// Transactions take their locks in one order: the log, leases, the outbox, other
// rows. Those that change several other rows may still deadlock, so the function
// given to Update or Amend may run more than once.
type Server interface {
	Database
	// Glance is View for an f that needs one round trip, and no common snapshot.
	Glance(ctx context.Context, f func(Tx) error) error
	// Amend is Update for a change that does not lock the log.
	Amend(ctx context.Context, f func(Tx) error) error
	// Tell passes a hint to the other nodes, soon, without waiting.
	Tell(Hint)
	// Listen says that this node has a use for their hints from now on.
	Listen()
}

// What a [Server] marks its errors with.
var (
	// ErrOutage is a connection that was lost or could not be made.
	ErrOutage = errors.New("the database cannot be reached")
	// ErrReadOnly is a write on a standby, or by a role that may not make it.
	ErrReadOnly = errors.New("the database refuses the access")
)

// NewOnServer is [New] for a server. Reads wait out an outage for as long as patience.
func NewOnServer(server Server, dialect Dialect, poll, patience time.Duration) *Store {
	s := New(server, dialect, poll)
	s.server, s.patience, s.settling = server, patience, make(chan struct{}, 1)
	return s
}

// Hint is a kind of change: a [store.Topic], or HintEvents.
type Hint uint8

// HintEvents is the hint of new events, and Hints is the number of hints.
const (
	HintEvents = Hint(storage.Topics)
	Hints      = HintEvents + 1
)

// Wake makes those in this process who wait for a change look now.
func Wake(s *Store, hint Hint) {
	if hint == HintEvents {
		s.grown.Notify()
	} else {
		s.topics[hint].Notify()
	}
}

func (s *Store) announce(hint Hint) {
	if Wake(s, hint); s.server != nil {
		s.server.Tell(hint)
	}
}

func (s *Store) listen() {
	if s.server != nil {
		s.server.Listen()
	}
}

// patiently repeats a read during an outage, so that followers outlast a restart.
func (s *Store) patiently(run runner) runner {
	return func(ctx context.Context, f func(Tx) error) error {
		began := time.Now()
		for failures := 1; ; failures++ {
			err := run(ctx, f)
			left := s.patience - time.Since(began)
			if !errors.Is(err, ErrOutage) || left <= 0 {
				return err
			}
			if ended := backoff.Sleep(ctx, min(backoff.Delay(failures, 10*time.Millisecond, 250*time.Millisecond), left)); ended != nil {
				return fmt.Errorf("%w: %w", ended, err)
			}
		}
	}
}

// outboxLocks is how many locks the sessions of the outbox share.
const outboxLocks = 64

const lockOutboxRange = `SELECT pg_advisory_xact_lock(tableoid::integer, n) FROM eventhub_log, generate_series(?::integer, ?::integer) n`

// lockOutbox makes the effects of each session commit in the order of their
// numbers. Otherwise one could turn up ahead of another that is running already.
func (s *Store) lockOutbox(run *statements, sessions ...string) {
	if s.server == nil {
		return
	}
	var needed [outboxLocks]bool
	for _, session := range sessions {
		needed[crc32.ChecksumIEEE([]byte(session))%outboxLocks] = true
	}
	for lock := range int64(outboxLocks) {
		if needed[lock] {
			run.queue(lockOutboxRange, lock, lock)
		}
	}
}

// withinBytes returns a query with two more arguments: the most rows, and the
// bytes of payload at which to stop. The row that reaches them is the last.
func withinBytes(columns, from, order string) string {
	return `SELECT ` + columns + ` FROM (SELECT ` + columns + `, sum(octet_length(payload)) OVER (` + order + ` ROWS UNBOUNDED PRECEDING) AS bytes
		FROM ` + from + order + ` LIMIT ?) page WHERE bytes - octet_length(payload) < ?` + order
}
