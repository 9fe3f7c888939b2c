package postgres

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/base/grace"
	"github.com/eventhub-go/eventhub/internal/base/wake"
	"github.com/eventhub-go/eventhub/store/internal/sqlstore"
)

const (
	// hintGap is the least time between two of a node's NOTIFY transactions.
	hintGap = 5 * time.Millisecond
	// lastHintsTimeout is how long closing the store waits for its last hints to be sent.
	lastHintsTimeout = time.Second
)

// hintChannels has the name of the NOTIFY channel for each hint.
type hintChannels [sqlstore.HintCount]string

// newHintChannels returns the channels of the store whose tables have that ID.
func newHintChannels(tablesID int64) hintChannels {
	var channels hintChannels
	for hint := range channels {
		channels[hint] = fmt.Sprintf("eventhub_%x_%d", uint64(tablesID), hint)
	}
	return channels
}

// hintSender tells other nodes when the database is worth a look. A hint that is lost
// costs them a poll interval and nothing else, so no error here is reported.
//
// A transaction with a NOTIFY holds a lock of the whole cluster while it commits. So
// hints go after the commit, in a transaction of their own that waits for no disk.
//
// Any goroutine may set a pending flag. Only the sender's own clears one, before it sends
// that hint, so many changes share a hint and none is left without a later one.
type hintSender struct {
	db       *database
	channels hintChannels
	pending  [sqlstore.HintCount]atomic.Bool
	poked    chan struct{}
}

// startHintSender starts a sender that runs until the database is closed.
func startHintSender(db *database, channels hintChannels) *hintSender {
	s := &hintSender{db: db, channels: channels, poked: make(chan struct{}, 1)}
	db.background.Go(s.run)
	return s
}

// send has a hint sent soon. It does not wait.
func (s *hintSender) send(hint sqlstore.Hint) {
	s.pending[hint].Store(true)
	wake.Poke(s.poked)
}

func (s *hintSender) run() {
	// This context outlives the store by a moment, so that a process that commits and
	// exits still sends its hints.
	ctx, cancel := grace.ExtendBy(s.db.lifetime, lastHintsTimeout)
	defer cancel()

	for {
		select {
		case <-s.poked:
			s.sendPending(ctx)
		case <-s.db.lifetime.Done():
			s.sendPending(ctx)
			return
		}
	}
}

// sendPending sends the pending hints, if any, in one transaction and then waits for hintGap.
func (s *hintSender) sendPending(ctx context.Context) {
	var statements []string
	for hint, channel := range s.channels {
		wasPending := s.pending[hint].Swap(false)
		if wasPending {
			statements = append(statements, "NOTIFY "+channel)
		}
	}
	if len(statements) == 0 {
		return
	}
	_, _ = s.db.pool.Exec(ctx, strings.Join(statements, ";"), pgx.QueryExecModeSimpleProtocol)
	_ = backoff.Sleep(s.db.lifetime, hintGap)
}
