package jsonwire

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// AppendTime appends t as a JSON string: RFC 3339 in UTC, with milliseconds.
func AppendTime(dst []byte, t time.Time) []byte {
	// Package time formats RFC3339 much faster than a layout with milliseconds, so
	// those are added by hand, before the Z.
	t = t.UTC()
	dst = append(dst, '"')
	dst = t.AppendFormat(dst, time.RFC3339)
	dst = dst[:len(dst)-len("Z")]
	ms := t.Nanosecond() / int(time.Millisecond)
	return append(dst, '.', lastDigit(ms/100), lastDigit(ms/10), lastDigit(ms), 'Z', '"')
}

func lastDigit(n int) byte { return "0123456789"[n%10] }

// ParseTime reads Unix milliseconds, or a date and time with an offset from UTC.
// It refuses what it would have to guess at. The result is in UTC and in whole
// milliseconds.
func ParseTime(text string) (time.Time, error) {
	t, err := parseAnyForm(strings.TrimSpace(text))
	if err != nil {
		return time.Time{}, fmt.Errorf("%.60q %w", text, err)
	}
	t = time.UnixMilli(t.UnixMilli()).UTC()
	if err := CheckTime(t); err != nil {
		return time.Time{}, fmt.Errorf("%.60q %w", text, err)
	}
	return t, nil
}

// CheckTime refuses a time that RFC 3339 cannot spell. Its error is the end of a
// sentence, which the caller begins with the time.
func CheckTime(t time.Time) error {
	if year := t.UTC().Year(); year < 1 || year > 9999 {
		return errors.New("is outside the years 1 to 9999")
	}
	return nil
}

// parseAnyForm tries each form that ParseTime takes, the wire format's own first.
// Like CheckTime, it returns the end of a sentence as its error.
func parseAnyForm(text string) (time.Time, error) {
	if t, err := time.Parse(time.RFC3339, text); err == nil {
		return t, nil
	}
	// The bounds leave out NaN, the infinities, and numbers too long for a time in any unit.
	if n, err := strconv.ParseFloat(text, 64); err == nil && n > -1e19 && n < 1e19 {
		return fromUnixMillis(text, n)
	}
	text = zoneComment.ReplaceAllString(text, "")
	for _, layout := range namedLayouts {
		if t, err := time.Parse(layout, text); err == nil {
			return t, nil
		}
	}
	return parseLooseISO(text)
}

// zoneComment matches the zone's name that RFC 9557 and JavaScript add after an offset.
var zoneComment = regexp.MustCompile(`\[[^\]]*\]$| \([^)]*\)$`)

// namedLayouts are the layouts that have the name of a day, a month or a zone.
var namedLayouts = []string{
	"Mon, 2 Jan 2006 15:04:05 GMT",     // HTTP
	"Mon, 2 Jan 2006 15:04:05 -0700",   // mail
	"2006-01-02 15:04:05 -0700 MST",    // Go
	"Mon Jan 2 2006 15:04:05 GMT-0700", // JavaScript
}

// fromUnixMillis returns the time for n, which is the value of text.
func fromUnixMillis(text string, n float64) (time.Time, error) {
	if other := likelierMeaning(text, n); other != "" {
		return time.Time{}, errors.New("looks like " + other + "; write Unix milliseconds or RFC 3339")
	}
	const lowest = -1e18 // fits an int64, and is still long before the year 1
	return time.UnixMilli(int64(max(n, lowest))), nil
}

// likelierMeaning names what the number n, written as text, more likely is than Unix
// milliseconds. It returns "" if there is no such thing.
func likelierMeaning(text string, n float64) string {
	switch {
	case n >= 1e9 && n < 1e10: // as seconds, the years 2001 to 2286
		return "Unix seconds"
	case n >= 1e15: // as microseconds, 2001 or later
		return "Unix microseconds or nanoseconds"
	case n >= 1e4 && n < 1e5 && n != math.Trunc(n): // as days since 1900, the years 1927 to 2173
		return "a spreadsheet's day number"
	case isDateWithoutSeparators(text):
		return "a date without separators"
	}
	return ""
}

// isDateWithoutSeparators reports whether text is a date in the years 2000 to 2099,
// such as 20260129, with or without a time.
func isDateWithoutSeparators(text string) bool {
	if !strings.HasPrefix(text, "20") {
		return false
	}
	for _, layout := range [...]string{"20060102", "200601021504", "20060102150405"} {
		if _, err := time.Parse(layout, text); err == nil {
			return true
		}
	}
	return false
}

// zoneToISO rewrites what follows the date: it drops spaces, and spells UTC as Z.
var zoneToISO = strings.NewReplacer(" ", "", "UTC", "Z", "GMT", "Z")

// parseLooseISO reads the variants of ISO 8601 that databases and people write: in
// lower case, with a space for the T, with slashes in the date, or without seconds.
func parseLooseISO(text string) (time.Time, error) {
	text = strings.Replace(strings.ToUpper(text), " ", "T", 1)
	if date, clock, ok := strings.Cut(text, "T"); ok {
		text = strings.ReplaceAll(date, "/", "-") + "T" + zoneToISO.Replace(clock)
	}
	for _, local := range [...]string{"2006-01-02T15:04:05", "2006-01-02T15:04", "20060102T150405"} {
		for _, zone := range [...]string{"Z07:00", "Z0700", "Z07"} {
			if t, err := time.Parse(local+zone, text); err == nil {
				return t, nil
			}
		}
		if _, err := time.Parse(local, text); err == nil {
			return time.Time{}, errors.New("has no time zone; add Z for UTC, or an offset such as +01:00")
		}
	}
	return time.Time{}, errors.New("is not a time like 2026-01-29T12:00:00.033Z or Unix milliseconds")
}
