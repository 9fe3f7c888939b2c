package main

import (
	"context"
	"errors"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/wire/jsonwire"
)

// parsed is a flag whose value a function reads.
type parsed[T any] struct {
	target *T
	parse  func(string) (T, error)
}

func (parsed[T]) String() string { return "" }
func (parsed[T]) Type() string   { return "value" }

func (p parsed[T]) Set(text string) (err error) {
	*p.target, err = p.parse(text)
	return err
}

func flagOf[T any](target *T, parse func(string) (T, error)) parsed[T] {
	return parsed[T]{target, parse}
}

// parseCount reads a number in base 10 that is at least least.
func parseCount(least int64) func(string) (int64, error) {
	return func(text string) (int64, error) {
		n, err := strconv.ParseInt(text, 10, 64)
		if err != nil || n < least {
			return 0, errors.New("it must be a whole number, " + strconv.FormatInt(least, 10) + " or more")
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

const day = 24 * time.Hour

var errNoAge = errors.New("it must be a length of time, such as 90m, 12h or 30d")

// parseAge reads a positive Go duration, or a whole number of days.
func parseAge(text string) (time.Duration, error) {
	age, err := time.ParseDuration(text)
	if number, ok := strings.CutSuffix(text, "d"); ok {
		var days int64
		if days, err = strconv.ParseInt(number, 10, 64); days > 0 && days <= int64(math.MaxInt64/day) {
			age = time.Duration(days) * day
		}
	}
	if err != nil || age <= 0 {
		return 0, errNoAge
	}
	return age, nil
}

// parseMoment reads an age, a date in UTC, or a time as an event has it.
func parseMoment(text string) (time.Time, error) {
	if age, err := parseAge(text); err == nil {
		return time.Now().Add(-age), nil
	}
	if date, err := time.Parse(time.DateOnly, text); err == nil {
		return date, nil
	}
	const millisecondDigits = 12 // fewer are more likely a year, or an age without its unit
	if len(text) < millisecondDigits {
		return time.Time{}, errors.New("it must be a time (2026-01-29T12:00:00Z), a date (2026-01-29) or an age (90m, 30d)")
	}
	return jsonwire.ParseTime(text)
}

func parsePriority(text string) (p eventhub.Priority, err error) {
	err = p.UnmarshalText([]byte(text))
	return p, err
}

// selection is the events that a command is about.
type selection struct {
	eventhub.Filter
	after eventhub.Cursor
}

func selectionFlags(command *cobra.Command) *selection {
	s, flags := new(selection), command.Flags()
	flags.SortFlags = false
	flags.VarP(flagOf(&s.Session, parseName), "session", "s", "only the session with this `id`")
	flags.StringSliceVar(&s.Names, "name", nil, "only names that fit one of these `patterns`, such as 'tool:*,task.created'")
	flags.StringSliceVar(&s.Exclude, "exclude", nil, "leave out names that fit one of these `patterns`")
	flags.StringArrayVar(&s.Contains, "contains", nil, "only payloads with this `text`; may be repeated")
	flags.StringArrayVar(&s.Omits, "omits", nil, "only payloads without this `text`; may be repeated")
	flags.Var(flagOf(&s.Tenant, parseName), "tenant", "only the tenant with this `id`")
	flags.Var(flagOf((*string)(&s.Actor.Type), parseName), "actor-type", "only actors of this `type`")
	flags.Var(flagOf(&s.Actor.ID, parseName), "actor-id", "only the actor with this `id`")
	flags.Var(flagOf(&s.MinPriority, parsePriority), "min-priority", "only this `level` and above: low, medium, high, critical")
	flags.Var(flagOf(&s.Since, parseMoment), "since", "only from this `time`, date (UTC) or age (90m, 30d) on")
	flags.Var(flagOf(&s.Until, parseMoment), "until", "only before this `time`, date or age")
	flags.Var(flagOf(&s.after, eventhub.ParseCursor), "after", "only after this `cursor`")
	command.PreRunE = func(*cobra.Command, []string) error { return s.Validate() }
	return s
}

// checkSession refuses a session that the log lacks, which is most likely mistyped.
func (s *selection) checkSession(ctx context.Context, hub *eventhub.Hub) (err error) {
	if s.Session != "" {
		_, err = hub.Session(ctx, s.Session)
	}
	return err
}
