// Package testenv finds what tests need from outside the repository, and starts
// child processes for them.
package testenv

import (
	"bufio"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

// Lacks skips the test, saying why. In CI, which provides everything, it fails it.
func Lacks(t testing.TB, why string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatal(why)
	}
	t.Skip(why)
}

// Root returns the root of the repository.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(file), "..", "..", "..")
}

// Shared returns the path of a file of recorded model output, which is other
// people's data and lives beside the repository.
func Shared(t testing.TB, name string) string {
	t.Helper()
	path := filepath.Join(Root(), "..", "shared", name)
	if _, err := os.Stat(path); err != nil {
		Lacks(t, "needs the recorded model output in ../shared, beside the repository: "+err.Error())
	}
	return path
}

const childVariable = "EVENTHUB_TEST_CHILD"

// ChildArgs returns the arguments given to [StartChild], or nil if this process is
// no child. A test that starts children begins by asking for them.
func ChildArgs() []string {
	if args, ok := os.LookupEnv(childVariable); ok {
		return strings.Split(args, "\n")
	}
	return nil
}

// Child is another process that runs the same top-level test.
type Child struct {
	// Out scans what it prints.
	Out *bufio.Scanner
	cmd *exec.Cmd
}

// StartChild starts a child, which is killed when the test ends at the latest.
func StartChild(t testing.TB, args ...string) *Child {
	t.Helper()
	name, _, _ := strings.Cut(t.Name(), "/")
	cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+name+"$", "-test.timeout=5m") //nolint:gosec // this very binary
	cmd.Env = append(os.Environ(), childVariable+"="+strings.Join(args, "\n"), "GORACE=atexit_sleep_ms=0 halt_on_error=1")
	cmd.Stderr = t.Output()
	out, err := cmd.StdoutPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Wait() }) // the test's context has killed it
	return &Child{bufio.NewScanner(out), cmd}
}

// Kill ends the child at once, as a crash would. What it printed can still be read.
func (c *Child) Kill() { _ = c.cmd.Process.Kill() }

// Rest waits for the child to end, and returns the lines not yet read.
func (c *Child) Rest() (lines []string, exit error) {
	for c.Out.Scan() {
		lines = append(lines, c.Out.Text())
	}
	return lines, c.cmd.Wait()
}
