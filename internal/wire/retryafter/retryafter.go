// Package retryafter reads how long an HTTP response asks its client to wait.
package retryafter

import (
	"errors"
	"math"
	"net/http"
	"strconv"
	"strings"
	"time"
)

// Parser reads Retry-After, which holds whole seconds or a date (RFC 9110, 10.2.3).
type Parser struct {
	// Limit is the longest wait to return, whatever the server asks for.
	Limit time.Duration
	// Fractions also accepts what the servers of models send: seconds with a
	// fraction, and Retry-After-Ms, which wins where both headers are present.
	Fractions bool
}

// Parse returns the wait, from zero to the limit. It returns false if the header is
// missing or makes no sense.
func (p Parser) Parse(header http.Header, now time.Time) (time.Duration, bool) {
	if p.Fractions {
		if wait, ok := p.parseNumber(header.Get("Retry-After-Ms"), time.Millisecond); ok {
			return wait, true
		}
	}
	text := strings.TrimSpace(header.Get("Retry-After"))
	if date, err := http.ParseTime(text); err == nil {
		return min(max(date.Sub(now), 0), p.Limit), true
	}
	return p.parseNumber(text, time.Second)
}

// parseNumber reads text as a number of units.
func (p Parser) parseNumber(text string, unit time.Duration) (time.Duration, bool) {
	onlyDigits := strings.Trim(text, "0123456789") == ""
	if !onlyDigits && !p.Fractions {
		return 0, false
	}
	// A number that is out of range comes back as infinity, which the limit cuts.
	number, err := strconv.ParseFloat(text, 64)
	if err != nil && !errors.Is(err, strconv.ErrRange) || math.IsNaN(number) {
		return 0, false
	}
	nanoseconds := max(number, 0) * float64(unit)
	if nanoseconds >= float64(p.Limit) {
		return p.Limit, true
	}
	return time.Duration(nanoseconds), true
}
