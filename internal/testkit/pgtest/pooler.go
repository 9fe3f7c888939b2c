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
func Pooler(t testing.TB, target string) string {
	t.Helper()
	program, err := findPooler()
	check(t, err)
	server, err := pgx.ParseConfig(target)
	check(t, err)
	dir, err := newScratch(`kill -KILL "$(cat "$1")"`, "pid")
	check(t, err)
	t.Cleanup(func() { check(t, dir.Close()) })

	pooledURL, err := startPooler(dir, program, server)
	check(t, err)
	check(t, waitUntilReady(pooledURL))
	return pooledURL
}

// findPooler returns the path of PgBouncer, which Debian keeps off a user's PATH.
func findPooler() (string, error) {
	for _, name := range []string{"pgbouncer", "/usr/sbin/pgbouncer"} {
		if path, err := exec.LookPath(name); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("%w: PgBouncer; install it (apt-get install pgbouncer)", ErrNotInstalled)
}

// startPooler starts PgBouncer in dir, and returns the URL at which it will listen.
func startPooler(dir *scratch, program string, server *pgx.ConnConfig) (string, error) {
	if err := dir.writeFile("users", fmt.Sprintf("%q %q\n", server.User, server.Password)); err != nil {
		return "", err
	}
	pooled := url.URL{
		Scheme:   "postgres",
		User:     url.UserPassword(server.User, server.Password),
		Path:     server.Database,
		RawQuery: "sslmode=disable",
	}
	err := onFreePort(func(port int) error {
		pooled.Host = net.JoinHostPort("127.0.0.1", strconv.Itoa(port))
		if err := dir.writeFile("config", fmt.Sprintf(poolerConfig, server.Host, server.Port, port)); err != nil {
			return err
		}
		output, err := dir.command(program, "--daemon", "config").CombinedOutput()
		if err != nil {
			return fmt.Errorf("pgbouncer: %w\n%s", err, output)
		}
		return nil
	})
	if err != nil {
		return "", err
	}
	return pooled.String(), nil
}

// waitUntilReady tries a statement until it succeeds, for up to a minute. As a daemon,
// PgBouncer returns before it accepts connections.
func waitUntilReady(url string) error {
	deadline := time.Now().Add(time.Minute)
	for {
		err := Exec(url, "SELECT")
		if err == nil || time.Now().After(deadline) {
			return err
		}
		time.Sleep(5 * time.Millisecond)
	}
}

// poolerConfig takes the host and the port of the server, and the port to listen on.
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
