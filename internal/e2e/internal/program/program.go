// Package program builds the repository's programs and runs them as a user would.
package program

import (
	"bufio"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub/internal/testkit/testenv"
)

// Build compiles a main package, named from the root of the repository, and returns
// the executable's path. It has the race detector if the test has.
func Build(t testing.TB, pkg string, flags ...string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), filepath.Base(pkg))
	args := append([]string{"build", "-buildvcs=false", "-o", path}, flags...)
	if underRaceDetector() {
		args = append(args, "-race")
	}
	args = append(args, pkg)
	build := exec.CommandContext(t.Context(), "go", args...) //nolint:gosec // the tests' own arguments
	build.Dir = testenv.Root()
	output, err := build.CombinedOutput()
	require.NoError(t, err, "%s", output)
	return path
}

func underRaceDetector() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// Process is a program that is running.
type Process struct {
	t      testing.TB
	cmd    *exec.Cmd
	input  io.Writer
	output *bufio.Scanner
	ending sync.Once // only the first Stop or Kill counts
}

// Start runs an executable. The end of the test stops it, as [Process.Stop] does.
func Start(t testing.TB, path string, args ...string) *Process {
	t.Helper()
	cmd := exec.Command(path, args...) //nolint:gosec // the tests' own programs
	cmd.Env = append(os.Environ(), "GORACE=atexit_sleep_ms=0 halt_on_error=1")
	cmd.Stderr = t.Output()
	input, err := cmd.StdinPipe()
	require.NoError(t, err)
	output, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	p := &Process{t: t, cmd: cmd, input: input, output: bufio.NewScanner(output)}
	t.Cleanup(func() {
		if t.Skipped() {
			p.Kill() // it may still be starting, and would then fail when interrupted
		}
		p.Stop()
	})
	return p
}

// ReadLine waits for the next line that the program prints.
func (p *Process) ReadLine() string {
	p.t.Helper()
	require.True(p.t, p.output.Scan(), "the program ended before it printed a line")
	return p.output.Text()
}

// ReadURL waits for the next line, and returns the URL that it ends with.
func (p *Process) ReadURL() string {
	p.t.Helper()
	line := p.ReadLine()
	start := strings.Index(line, "http://")
	require.GreaterOrEqual(p.t, start, 0, "there is no URL in %q", line)
	return line[start:]
}

// WriteLine sends a line to the program's standard input.
func (p *Process) WriteLine(line string) {
	p.t.Helper()
	_, err := io.WriteString(p.input, line+"\n")
	require.NoError(p.t, err)
}

// Stop interrupts the program, as Ctrl-C would, and expects it to exit with 0.
func (p *Process) Stop() {
	p.ending.Do(func() {
		assert.NoError(p.t, p.cmd.Process.Signal(os.Interrupt))
		assert.NoError(p.t, p.cmd.Wait())
	})
}

// Kill ends the program at once, as a crash would.
func (p *Process) Kill() {
	p.ending.Do(func() {
		require.NoError(p.t, p.cmd.Process.Kill())
		assert.ErrorContains(p.t, p.cmd.Wait(), "killed", "the program had ended by itself")
	})
}
