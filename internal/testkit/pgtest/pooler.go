package pgtest

import (
	"fmt"
	"net"
	"net/url"
	"os/exec"
	"strconv"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
)

// Pooler starts PgBouncer in transaction mode in front of the database at target, for
// one test, and returns its URL. Transactions take turns on three server processes.
func Pooler(t testing.TB, target string) (pooled string) {
	t.Helper()
	program, err := exec.LookPath("pgbouncer")
	if err != nil {
		if program, err = exec.LookPath("/usr/sbin/pgbouncer"); err != nil {
			check(t, fmt.Errorf("%w: PgBouncer; install it (apt-get install pgbouncer)", ErrNotInstalled))
		}
	}
	server, err := pgx.ParseConfig(target)
	check(t, err)
	s, err := newScratch(`kill -KILL "$(cat "$1")"`, "pid")
	check(t, err)
	t.Cleanup(func() { check(t, s.Close()) })
	check(t, s.write("users", fmt.Sprintf("%q %q\n", server.User, server.Password)))
	check(t, onFreePort(func(port int) error {
		if err := s.write("config", fmt.Sprintf(poolerConfig, server.Host, server.Port, port)); err != nil {
			return err
		}
		if output, err := s.command(program, "--daemon", "config").CombinedOutput(); err != nil {
			return fmt.Errorf("pgbouncer: %w\n%s", err, output)
		}
		pooled = (&url.URL{
			Scheme: "postgres", User: url.UserPassword(server.User, server.Password),
			Host: net.JoinHostPort("127.0.0.1", strconv.Itoa(port)), Path: server.Database, RawQuery: "sslmode=disable",
		}).String()
		return nil
	}))
	for began := time.Now(); ; time.Sleep(5 * time.Millisecond) {
		if err = Exec(pooled, "SELECT"); err == nil || time.Since(began) > time.Minute {
			check(t, err)
			return pooled
		}
	}
}

const poolerConfig = `[databases]
* = host=%s port=%d
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %d
unix_socket_dir =
auth_type = md5
auth_file = users
pool_mode = transaction
default_pool_size = 3
server_round_robin = 1
logfile = log
pidfile = pid
`
