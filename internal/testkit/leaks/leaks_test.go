package leaks

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func blockUntil(done <-chan struct{}) { <-done }

func TestAGoroutineIsListedUntilItEnds(t *testing.T) {
	listed := func() bool {
		return slices.ContainsFunc(others(), func(stack string) bool { return strings.Contains(stack, "leaks.blockUntil") })
	}
	done := make(chan struct{})
	go blockUntil(done)
	assert.Eventually(t, listed, time.Minute, time.Millisecond)
	close(done)
	assert.Eventually(t, func() bool { return !listed() }, time.Minute, time.Millisecond)
}
