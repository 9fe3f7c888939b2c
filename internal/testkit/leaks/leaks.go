// Package leaks fails a package's tests if they leave a goroutine behind:
//
//	func TestMain(m *testing.M) { leaks.Main(m) }
//
// It stands in for go.uber.org/goleak, which every user of the library would
// otherwise get in their module graph.
package leaks

import (
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"
)

// exitTimeout is how long a goroutine that is on its way out may take.
const exitTimeout = 2 * time.Second

// Main runs the tests and exits. If they pass but goroutines remain, it prints the
// stacks of those and exits with 1.
func Main(m interface{ Run() int }) {
	code := m.Run()
	if code != 0 {
		os.Exit(code)
	}
	if stacks := awaitOthers(); len(stacks) > 0 {
		fmt.Fprintf(os.Stderr, "the tests left %d goroutines behind:\n\n%s\n", len(stacks), strings.Join(stacks, "\n\n"))
		os.Exit(1)
	}
	os.Exit(0)
}

// awaitOthers waits for the other goroutines to end, and returns the stacks of
// those that do not.
func awaitOthers() []string {
	deadline := time.Now().Add(exitTimeout)
	for {
		stacks := others()
		if len(stacks) == 0 || time.Now().After(deadline) {
			return stacks
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// others returns the stack of each goroutine but the caller's.
func others() []string {
	stacks := strings.Split(dump(), "\n\n")[1:] // the caller's comes first
	return slices.DeleteFunc(stacks, func(stack string) bool {
		// Package signal starts this one on its first use, and never ends it.
		return strings.Contains(stack, "os/signal.loop()")
	})
}

func dump() string {
	for size := 64 << 10; ; size *= 2 {
		buffer := make([]byte, size)
		if n := runtime.Stack(buffer, true); n < size {
			return string(buffer[:n])
		}
	}
}
