package retryafter_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/eventhub-go/eventhub/internal/wire/retryafter"
)

var (
	now     = time.Date(2026, time.May, 1, 12, 0, 0, 0, time.UTC)
	strict  = retryafter.Parser{Limit: time.Hour}
	lenient = retryafter.Parser{Limit: time.Hour, Fractions: true}
)

func header(value string) http.Header { return http.Header{"Retry-After": {value}} }

func TestSecondsOrADate(t *testing.T) {
	for value, want := range map[string]time.Duration{
		"120":                           2 * time.Minute,
		" 0 ":                           0,
		"3601":                          time.Hour,
		"99999999999999999999":          time.Hour,
		"Fri, 01 May 2026 12:00:30 GMT": 30 * time.Second,
		"Fri, 01 May 2026 11:00:00 GMT": 0,
		"Fri, 31 Dec 9999 23:59:59 GMT": time.Hour,
	} {
		for _, parser := range []retryafter.Parser{strict, lenient} {
			wait, ok := parser.Parse(header(value), now)
			assert.True(t, ok, value)
			assert.Equal(t, want, wait, value)
		}
	}
}

func TestJunkAsksForNoWait(t *testing.T) {
	for _, junk := range []string{"", "soon", "-5", "1.5", "1e9", "NaN"} {
		wait, ok := strict.Parse(header(junk), now)
		assert.False(t, ok, junk)
		assert.Zero(t, wait, junk)
	}
	for _, junk := range []string{"", "soon", "NaN"} {
		wait, ok := lenient.Parse(header(junk), now)
		assert.False(t, ok, junk)
		assert.Zero(t, wait, junk)
	}
}

func TestFractionsAndMillisecondsOnlyIfAskedFor(t *testing.T) {
	for value, want := range map[string]time.Duration{"0.5": time.Second / 2, "-3": 0, "1e999": time.Hour} {
		wait, _ := lenient.Parse(header(value), now)
		assert.Equal(t, want, wait, value)
	}
	both := http.Header{"Retry-After": {"7"}, "Retry-After-Ms": {"250"}}
	wait, _ := lenient.Parse(both, now)
	assert.Equal(t, time.Second/4, wait)
	wait, _ = strict.Parse(both, now)
	assert.Equal(t, 7*time.Second, wait)
}
