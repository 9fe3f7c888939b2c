package postgres

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/eventhub-go/eventhub/internal/base/retry"
	"github.com/eventhub-go/eventhub/store/internal/sqlstore"
)

// listenTimeout bounds each step of the listener: connecting, subscribing, and waiting
// for a hint. After a wait that long it subscribes again, which tests the connection.
const listenTimeout = 15 * time.Second

// errPooled ends listening for good. Behind a pooler, LISTEN would stay on a server
// process that other clients get, and they would be sent the hints.
var errPooled = errors.New("the connection goes through a pooler")

// listenRetry spaces the listener's connections. It reports nothing, since the store
// also polls.
var listenRetry = retry.Policy{Permanent: retry.OneOf(errPooled)}

// hintListener receives what the [hintSender] of every node sends, and wakes those who
// wait in this process. It opens no connection until somebody does wait. Only its own
// goroutine uses that connection.
type hintListener struct {
	db       *database
	store    *sqlstore.Store
	channels hintChannels
	config   *pgx.ConnConfig // from WithListenURL; if nil, the connection is taken from the pool

	enableOnce sync.Once
	enabled    chan struct{} // closed by enable
}

// startHintListener starts a listener that runs until the database is closed, or until it
// finds that it is behind a pooler.
func startHintListener(db *database, s *sqlstore.Store, channels hintChannels, config *pgx.ConnConfig) *hintListener {
	l := &hintListener{
		db:       db,
		store:    s,
		channels: channels,
		config:   config,
		enabled:  make(chan struct{}),
	}
	db.background.Go(func() { l.run(db.lifetime) })
	return l
}

// enable says that somebody in this process has a use for hints.
func (l *hintListener) enable() {
	l.enableOnce.Do(func() { close(l.enabled) })
}

func (l *hintListener) run(ctx context.Context) {
	select {
	case <-l.enabled:
	case <-ctx.Done():
		return
	}
	failures := 0
	for {
		subscribed, err := l.listen(ctx)
		if subscribed {
			failures = 0
		}
		failures++
		if listenRetry.Wait(ctx, failures, err) != nil {
			return
		}
	}
}

// listen connects, and passes on hints until the connection fails or ctx ends. It always
// returns an error, and reports whether it had got as far as subscribing.
func (l *hintListener) listen(ctx context.Context) (subscribed bool, err error) {
	conn, err := l.connect(ctx)
	if err != nil {
		return false, err
	}
	defer closeConn(conn)
	for {
		if err := l.subscribe(ctx, conn); err != nil {
			return subscribed, err
		}
		subscribed = true
		l.wakeAll() // anything may have happened while nobody listened

		// A wait may fail by a mere timeout. The next subscribe tells if the connection is lost.
		for {
			if err := l.receive(ctx, conn); err != nil {
				break
			}
		}
	}
}

// connect returns a connection that is the listener's alone, or errPooled.
func (l *hintListener) connect(ctx context.Context) (*pgx.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, listenTimeout)
	defer cancel()
	if l.config != nil {
		return pgx.ConnectConfig(ctx, l.config)
	}
	conn, err := l.db.pool.Acquire(ctx)
	if err != nil {
		return nil, err
	}
	direct, err := isDirect(ctx, conn.Conn().PgConn())
	if err != nil {
		conn.Release()
		return nil, err
	}
	if !direct {
		conn.Release()
		return nil, errPooled
	}
	return conn.Hijack(), nil
}

// closeConn also waits for the driver's own cleanup, so that no goroutine outlives the store.
func closeConn(conn *pgx.Conn) {
	ctx, cancel := cleanupContext()
	defer cancel()
	_ = conn.Close(ctx)
	select {
	case <-conn.PgConn().CleanupDone():
	case <-ctx.Done():
	}
}

func (l *hintListener) subscribe(ctx context.Context, conn *pgx.Conn) error {
	ctx, cancel := context.WithTimeout(ctx, listenTimeout)
	defer cancel()
	statements := "LISTEN " + strings.Join(l.channels[:], "; LISTEN ")
	return conn.PgConn().Exec(ctx, statements).Close()
}

// receive waits for one notification and passes on its hint.
func (l *hintListener) receive(ctx context.Context, conn *pgx.Conn) error {
	ctx, cancel := context.WithTimeout(ctx, listenTimeout)
	defer cancel()
	notification, err := conn.WaitForNotification(ctx)
	switch {
	case notification != nil:
		l.wakeChannel(notification.Channel)
	case err == nil:
		// The application's pool has an OnNotification of its own, which got the
		// notification. So its channel is unknown here.
		l.wakeAll()
	}
	return err
}

// wakeChannel passes on the hint of a channel, or all hints if it is none of the store's.
func (l *hintListener) wakeChannel(channel string) {
	hint := slices.Index(l.channels[:], channel)
	if hint < 0 {
		l.wakeAll()
		return
	}
	sqlstore.Wake(l.store, sqlstore.Hint(hint))
}

func (l *hintListener) wakeAll() {
	for hint := range sqlstore.HintCount {
		sqlstore.Wake(l.store, hint)
	}
}
