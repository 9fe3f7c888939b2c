package main

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/wire/jsonwire"
)

// arguments accepts from least to most arguments, and otherwise shows what is wanted.
func arguments(least, most int) cobra.PositionalArgs {
	return func(command *cobra.Command, args []string) error {
		switch {
		case len(args) < least:
			return fmt.Errorf("an argument is missing: %s", command.UseLine())
		case len(args) > most:
			return fmt.Errorf("too many arguments: %s", command.UseLine())
		}
		return nil
	}
}

// parsedFlag is a pflag.Value whose text a function parses.
type parsedFlag[T any] struct {
	target *T
	parse  func(string) (T, error)
}

// flagOf returns a flag that sets target. The target keeps its value if the flag is not given.
func flagOf[T any](target *T, parse func(string) (T, error)) parsedFlag[T] {
	return parsedFlag[T]{target: target, parse: parse}
}

// String returns no default for the help to show. The usage text names it, if there is one.
func (parsedFlag[T]) String() string { return "" }

func (parsedFlag[T]) Type() string { return "value" }

func (f parsedFlag[T]) Set(text string) error {
	value, err := f.parse(text)
	*f.target = value
	return err
}

// parseCount returns a parser of numbers in base 10 that refuses those below least.
func parseCount(least int64) func(string) (int64, error) {
	return func(text string) (int64, error) {
		n, err := strconv.ParseInt(text, 10, 64)
		if err != nil || n < least {
			return 0, fmt.Errorf("it must be a whole number, %d or more", least)
		}
		return n, nil
	}
}

// parseName refuses an empty value, which an unset shell variable gives and which
// would select everything.
func parseName(text string) (string, error) {
	if text == "" {
		return "", errors.New("it is empty")
	}
	return text, nil
}

const (
	day = 24 * time.Hour
	// maxDays is the most days that a time.Duration can hold.
	maxDays = int64(math.MaxInt64 / day)
)

var errNoAge = errors.New("it must be a length of time, such as 90m, 12h or 30d")

// parseAge reads a positive Go duration, or a whole number of days.
func parseAge(text string) (time.Duration, error) {
	if number, inDays := strings.CutSuffix(text, "d"); inDays {
		days, err := strconv.ParseInt(number, 10, 64)
		if err != nil || days <= 0 || days > maxDays {
			return 0, errNoAge
		}
		return time.Duration(days) * day, nil
	}
	age, err := time.ParseDuration(text)
	if err != nil || age <= 0 {
		return 0, errNoAge
	}
	return age, nil
}

var errNoMoment = errors.New("it must be a time (2026-01-29T12:00:00Z), a date (2026-01-29) or an age (90m, 30d)")

// parseMoment reads an age, a date in UTC, or a time in any form that an event may have.
func parseMoment(text string) (time.Time, error) {
	if age, err := parseAge(text); err == nil {
		return time.Now().Add(-age), nil
	}
	if date, err := time.Parse(time.DateOnly, text); err == nil {
		return date, nil
	}
	// An event's time may be a number of milliseconds. A shorter number than this is
	// more likely a year, or an age without its unit.
	const millisecondDigits = 12
	if len(text) < millisecondDigits {
		return time.Time{}, errNoMoment
	}
	return jsonwire.ParseTime(text)
}

func parsePriority(text string) (eventhub.Priority, error) {
	var priority eventhub.Priority
	err := priority.UnmarshalText([]byte(text))
	return priority, err
}
