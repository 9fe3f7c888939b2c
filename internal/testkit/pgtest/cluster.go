package pgtest

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// ErrNotInstalled means that the machine lacks a program that is needed.
var ErrNotInstalled = errors.New("needs a program that is not installed")

// Cluster is a throwaway server on loopback.
type Cluster struct {
	// URL connects as the superuser. It stays the same across restarts.
	URL string

	*scratch
	bin string
}

// Start makes a cluster and starts it. Each setting is name=value. Close it when done.
func Start(settings ...string) (*Cluster, error) {
	bin, err := findPrograms()
	if err != nil {
		return nil, err
	}
	dir, err := newScratch(`"$1" stop --pgdata=data --mode=immediate`, filepath.Join(bin, "pg_ctl"))
	if err != nil {
		return nil, err
	}
	c := &Cluster{scratch: dir, bin: bin}
	if err = c.create(settings); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

// findPrograms returns the directory of initdb, which Debian keeps off the PATH.
func findPrograms() (string, error) {
	if path, err := exec.LookPath("initdb"); err == nil {
		path, err = filepath.EvalSymlinks(path)
		return filepath.Dir(path), err
	}
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb")
	if len(found) == 0 {
		return "", fmt.Errorf("%w: PostgreSQL; install it (apt-get install postgresql) or put its initdb on the PATH. "+
			"Most tests can also use a running server, whose URL is in %s", ErrNotInstalled, Variable)
	}
	newest := slices.MaxFunc(found, func(a, b string) int { return cmp.Or(len(a)-len(b), strings.Compare(a, b)) })
	return filepath.Dir(newest), nil
}

func (c *Cluster) create(settings []string) error {
	password := rand.Text()
	if err := c.write("password", password); err != nil {
		return err
	}
	if _, err := c.Run("initdb", "--pgdata=data", "--username=postgres", "--pwfile=password", "--auth=md5",
		"--encoding=UTF8", "--locale=C", "--no-sync"); err != nil {
		return err
	}
	var config strings.Builder
	for _, setting := range append([]string{"listen_addresses=127.0.0.1", "unix_socket_directories=", "max_connections=200"}, settings...) {
		name, value, _ := strings.Cut(setting, "=")
		fmt.Fprintf(&config, "%s = '%s'\n", name, strings.ReplaceAll(value, "'", "''"))
	}
	return onFreePort(func(port int) error {
		c.URL = fmt.Sprintf("postgres://postgres:%s@127.0.0.1:%d/postgres?sslmode=disable", password, port)
		if err := c.write("data/postgresql.auto.conf", fmt.Sprintf("%sport = %d\n", &config, port)); err != nil {
			return err
		}
		return c.Resume()
	})
}

// Run runs one of PostgreSQL's programs, such as pg_dump, in the cluster's directory,
// and returns what it printed.
func (c *Cluster) Run(program string, args ...string) (string, error) {
	output, err := c.command(filepath.Join(c.bin, program), args...).CombinedOutput()
	if err != nil {
		log, _ := os.ReadFile(c.Path("log"))
		return "", fmt.Errorf("%s: %w\n%s%s", program, err, output, log)
	}
	return string(output), nil
}

// Crash ends the server at once, with no checkpoint.
func (c *Cluster) Crash() error {
	_, err := c.Run("pg_ctl", "stop", "--pgdata=data", "--mode=immediate")
	return err
}

// Resume starts the server after a Crash, and waits until it takes connections.
func (c *Cluster) Resume() error {
	_, err := c.Run("pg_ctl", "start", "--pgdata=data", "--log=log", "--wait")
	return err
}

// Restart is Crash and Resume.
func (c *Cluster) Restart() error {
	if err := c.Crash(); err != nil {
		return err
	}
	return c.Resume()
}
