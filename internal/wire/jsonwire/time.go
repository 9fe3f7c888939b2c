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
	t = t.UTC()
	dst = t.AppendFormat(append(dst, '"'), time.RFC3339)
	ms := t.Nanosecond() / int(time.Millisecond)
	return append(dst[:len(dst)-1], '.', digit(ms/100), digit(ms/10), digit(ms), 'Z', '"')
}

func digit(n int) byte { return "0123456789"[n%10] }

// ParseTime reads Unix milliseconds, or a date and time with an offset from UTC.
// It refuses what it would have to guess at. The result is in UTC and in whole
// milliseconds.
func ParseTime(text string) (time.Time, error) {
	t, err := parseTime(strings.TrimSpace(text))
	if err == nil {
		t = time.UnixMilli(t.UnixMilli()).UTC()
		err = CheckTime(t)
	}
	if err != nil {
		return time.Time{}, fmt.Errorf("%.60q %w", text, err)
	}
	return t, nil
}

// CheckTime refuses a time that RFC 3339 cannot spell.
func CheckTime(t time.Time) error {
	if year := t.UTC().Year(); year < 1 || year > 9999 {
		return errors.New("is outside the years 1 to 9999")
	}
	return nil
}

func parseTime(text string) (time.Time, error) {
	if t, err := time.Parse(time.RFC3339, text); err == nil {
		return t, nil
	}
	if n, err := strconv.ParseFloat(text, 64); err == nil && n > -1e19 && n < 1e19 {
		if other := otherUnit(text, n); other != "" {
			return time.Time{}, errors.New("looks like " + other + "; write Unix milliseconds or RFC 3339")
		}
		return time.UnixMilli(int64(max(n, -1e18))), nil
	}
	text = zoneComment.ReplaceAllString(text, "")
	for _, layout := range wordyLayouts {
		if t, err := time.Parse(layout, text); err == nil {
			return t, nil
		}
	}
	text = strings.Replace(strings.ToUpper(text), " ", "T", 1)
	if date, clock, ok := strings.Cut(text, "T"); ok {
		text = strings.ReplaceAll(date, "/", "-") + "T" + zoneNames.Replace(clock)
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

// otherUnit names what the number n more likely is than Unix milliseconds, if anything.
func otherUnit(text string, n float64) string {
	switch {
	case n >= 1e9 && n < 1e10:
		return "Unix seconds"
	case n >= 1e15:
		return "Unix microseconds or nanoseconds"
	case n >= 1e4 && n < 1e5 && n != math.Trunc(n):
		return "a spreadsheet's day number"
	case !strings.HasPrefix(text, "20"):
		return ""
	}
	for _, layout := range [...]string{"20060102", "200601021504", "20060102150405"} {
		if _, err := time.Parse(layout, text); err == nil {
			return "a date without separators"
		}
	}
	return ""
}

var (
	zoneNames = strings.NewReplacer(" ", "", "UTC", "Z", "GMT", "Z")
	// zoneComment is the zone's name that RFC 9557 and JavaScript add to an offset.
	zoneComment = regexp.MustCompile(`\[[^\]]*\]$| \([^)]*\)$`)
	// wordyLayouts are those of HTTP, mail, Go and JavaScript.
	wordyLayouts = []string{
		"Mon, 2 Jan 2006 15:04:05 GMT", "Mon, 2 Jan 2006 15:04:05 -0700",
		"2006-01-02 15:04:05 -0700 MST", "Mon Jan 2 2006 15:04:05 GMT-0700",
	}
)
