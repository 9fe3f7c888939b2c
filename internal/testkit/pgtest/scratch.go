package pgtest

import (
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync"
)

// scratch is a server's directory. A shell, the janitor, waits for its input to end,
// which it does with this process at the latest. Then it stops the server and removes
// the directory.
type scratch struct {
	dir     string
	owner   owner
	janitor *exec.Cmd
	leash   io.Closer
}

// running keeps the garbage collector from closing the leash of a server of which
// only the URL is still in use.
var running sync.Map

// newScratch takes the shell command that stops the server, and its argument.
func newScratch(stop, arg string) (*scratch, error) {
	owner, err := findOwner()
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "eventhub-postgres-")
	if err != nil {
		return nil, err
	}
	s := &scratch{dir: dir, owner: owner}
	s.janitor = s.command("/bin/sh", "-c", `read -r _; { `+stop+`; } >/dev/null 2>&1; cd / && rm -rf "$2"`, "janitor", arg, dir)
	s.janitor.Stderr = os.Stderr // go test waits for whoever holds that
	if err = owner.take(dir); err == nil {
		s.leash, err = s.janitor.StdinPipe()
	}
	if err == nil {
		err = s.janitor.Start()
	}
	if err != nil {
		return nil, errors.Join(err, os.Remove(dir))
	}
	running.Store(s, nil)
	return s, nil
}

// Path returns the path of a file in the server's directory. Its log is "log".
func (s *scratch) Path(name string) string { return filepath.Join(s.dir, name) }

func (s *scratch) write(name, text string) error {
	if err := os.WriteFile(s.Path(name), []byte(text), 0o600); err != nil {
		return err
	}
	return s.owner.take(s.Path(name))
}

// command leaves out the environment, whose PG variables could name another cluster.
func (s *scratch) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...) //nolint:gosec // the server's own programs
	cmd.Dir, cmd.Env, cmd.SysProcAttr = s.dir, []string{"PATH=" + os.Getenv("PATH"), "LC_ALL=C"}, s.owner.attributes()
	return cmd
}

// Close stops the server and removes its files.
func (s *scratch) Close() error {
	running.Delete(s)
	return errors.Join(s.leash.Close(), s.janitor.Wait())
}

// onFreePort picks below the ports that clients are given, so that none takes the
// server's while that restarts.
func onFreePort(start func(port int) error) (err error) {
	for range 5 {
		port := 20000 + rand.IntN(12000) //nolint:gosec // no secret
		var probe net.Listener
		if probe, err = net.Listen("tcp", "127.0.0.1:"+strconv.Itoa(port)); err != nil {
			continue
		}
		if err = errors.Join(probe.Close(), start(port)); err == nil {
			break
		}
	}
	return err
}
