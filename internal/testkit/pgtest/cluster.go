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
	// bin is the directory of PostgreSQL's programs.
	bin string
}

// Start makes a cluster and starts it. Each setting is name=value. The caller should
// close the cluster, which otherwise lasts as long as the process.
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
	if err := c.create(settings); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

// findPrograms returns the directory of initdb and PostgreSQL's other programs. Debian
// keeps them off the PATH, in a directory for each version.
func findPrograms() (string, error) {
	if onPath, err := exec.LookPath("initdb"); err == nil {
		target, err := filepath.EvalSymlinks(onPath)
		if err != nil {
			return "", err
		}
		return filepath.Dir(target), nil
	}
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb")
	if len(found) == 0 {
		return "", fmt.Errorf("%w: PostgreSQL; install it (apt-get install postgresql) or put its initdb on the PATH. "+
			"Most tests can also use a running server, whose URL is in %s", ErrNotInstalled, Variable)
	}
	newest := slices.MaxFunc(found, compareVersions)
	return filepath.Dir(newest), nil
}

// compareVersions orders paths that differ only in a whole number. The longer number is
// the higher one.
func compareVersions(a, b string) int {
	return cmp.Or(len(a)-len(b), strings.Compare(a, b))
}

// create makes the data directory, and starts the server on a free port.
func (c *Cluster) create(settings []string) error {
	password := rand.Text()
	if err := c.writeFile("password", password); err != nil {
		return err
	}
	_, err := c.Run("initdb", "--pgdata=data", "--username=postgres", "--pwfile=password", "--auth=md5",
		"--encoding=UTF8", "--locale=C", "--no-sync")
	if err != nil {
		return err
	}
	return onFreePort(func(port int) error {
		c.URL = fmt.Sprintf("postgres://postgres:%s@127.0.0.1:%d/postgres?sslmode=disable", password, port)
		if err := c.writeFile("data/postgresql.auto.conf", formatConfig(settings, port)); err != nil {
			return err
		}
		return c.Resume()
	})
}

// defaultSettings make a server listen on loopback and nowhere else.
var defaultSettings = []string{"listen_addresses=127.0.0.1", "unix_socket_directories=", "max_connections=200"}

// formatConfig returns the text of a configuration file. The last line for a name wins,
// so the settings replace the defaults.
func formatConfig(settings []string, port int) string {
	var config strings.Builder
	for _, setting := range slices.Concat(defaultSettings, settings) {
		name, value, _ := strings.Cut(setting, "=")
		fmt.Fprintf(&config, "%s = '%s'\n", name, strings.ReplaceAll(value, "'", "''"))
	}
	fmt.Fprintf(&config, "port = %d\n", port)
	return config.String()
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

// Resume starts the server after a Crash, and waits until it accepts connections.
func (c *Cluster) Resume() error {
	_, err := c.Run("pg_ctl", "start", "--pgdata=data", "--log=log", "--wait")
	return err
}

// Restart crashes the server and starts it again.
func (c *Cluster) Restart() error {
	if err := c.Crash(); err != nil {
		return err
	}
	return c.Resume()
}
