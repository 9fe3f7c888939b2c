package pgtest

import (
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
)

// scratch is the temporary directory of one server, with the process that cleans it up.
//
// The cleaner is a shell that waits for its standard input to end, and then stops the
// server and removes the directory. The input ends when Close is called, or when this
// process ends in any way. That is why no server outlives even a killed test.
type scratch struct {
	dir          string
	owner        owner
	cleaner      *exec.Cmd
	cleanerInput io.Closer
}

// openScratches has each scratch that is not closed, as a key. A caller may keep only the
// URL of its server, and the garbage collector would then close the cleaner's input.
var openScratches sync.Map

// newScratch makes a directory and starts its cleaner. The shell command stopCommand stops
// the server. It runs in the directory, and gets stopArg as $1.
func newScratch(stopCommand, stopArg string) (*scratch, error) {
	owner, err := findOwner()
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "eventhub-postgres-")
	if err != nil {
		return nil, err
	}
	s := &scratch{dir: dir, owner: owner}
	if err := owner.chown(dir); err != nil {
		return nil, errors.Join(err, os.Remove(dir))
	}
	if err := s.startCleaner(stopCommand, stopArg); err != nil {
		return nil, errors.Join(err, os.Remove(dir))
	}
	openScratches.Store(s, nil)
	return s, nil
}

func (s *scratch) startCleaner(stopCommand, stopArg string) error {
	script := `read -r _; { ` + stopCommand + `; } >/dev/null 2>&1; cd / && rm -rf "$2"`
	s.cleaner = s.command("/bin/sh", "-c", script, "cleaner", stopArg, s.dir) // these are $0, $1 and $2
	// The go command waits for whoever holds a test's standard error, and so for the cleaner.
	s.cleaner.Stderr = os.Stderr
	input, err := s.cleaner.StdinPipe()
	if err != nil {
		return err
	}
	s.cleanerInput = input
	return s.cleaner.Start()
}

// Path returns the path of a file in the server's directory. The server's log is "log".
func (s *scratch) Path(name string) string { return filepath.Join(s.dir, name) }

// writeFile writes a file in the directory that only the server's user can read.
func (s *scratch) writeFile(name, text string) error {
	if err := os.WriteFile(s.Path(name), []byte(text), 0o600); err != nil {
		return err
	}
	return s.owner.chown(s.Path(name))
}

// command returns a command that runs in the directory as the server's user. It does not
// inherit the environment, whose PG variables could name another cluster.
func (s *scratch) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...) //nolint:gosec // the server's own programs
	cmd.Dir = s.dir
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "LC_ALL=C"}
	cmd.SysProcAttr = s.owner.processAttributes()
	return cmd
}

// Close stops the server and removes its files.
func (s *scratch) Close() error {
	openScratches.Delete(s)
	closeErr := s.cleanerInput.Close()
	waitErr := s.cleaner.Wait()
	return errors.Join(closeErr, waitErr)
}
