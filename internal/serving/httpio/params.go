package httpio

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
)

// defaultPageSize is the size of a page whose caller names no limit.
const defaultPageSize = 100

// Params reads query parameters and keeps the first error, so a route reads all
// that it needs and then checks [Params.Err] once.
//
// An empty value counts as absent. Parameters that nobody asks for are ignored,
// since an EventSource has nowhere else to put a token.
type Params struct {
	values url.Values
	err    error
}

// ParseParams reads the raw query of a URL.
func ParseParams(query string) *Params {
	values, err := url.ParseQuery(query)
	if err != nil {
		err = invalid.Plain("the query is malformed: %v", err)
	}
	return &Params{values: values, err: err}
}

// Err returns the first error so far.
func (p *Params) Err() error { return p.err }

// record keeps err, which may be nil, unless there is an earlier error.
func (p *Params) record(err error) {
	if p.err == nil {
		p.err = err
	}
}

// refuse records that a parameter's text is not what it must be.
func (p *Params) refuse(name, text, want string) {
	p.record(invalid.Plain("the parameter %s is %.60q, but must be %s", name, text, want))
}

// Text returns a parameter that may be given once.
func (p *Params) Text(name string) string {
	if len(p.values[name]) > 1 {
		p.record(invalid.Plain("the parameter %s is given more than once", name))
	}
	return p.values.Get(name)
}

// Choice returns a parameter that must be one of options. The first is the default.
func (p *Params) Choice(name string, options ...string) string {
	text := cmp.Or(p.Text(name), options[0])
	if !slices.Contains(options, text) {
		p.refuse(name, text, "one of "+strings.Join(options, ", "))
		return options[0]
	}
	return text
}

// Bool returns a parameter that is true or, by default, false.
func (p *Params) Bool(name string) bool { return p.Choice(name, "false", "true") == "true" }

// Count returns a parameter that is a whole number, by default 0.
func (p *Params) Count(name string) int64 {
	text := cmp.Or(p.Text(name), "0")
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil || n < 0 {
		p.refuse(name, text, "a whole number, 0 or more")
		return 0
	}
	return n
}

// Limit returns the size of page that the parameter limit asks for, up to most.
func (p *Params) Limit(most int) int {
	wanted := cmp.Or(p.Count("limit"), defaultPageSize)
	return int(min(wanted, int64(most)))
}

// Cursor returns a parameter that is a cursor, by default the zero one.
func (p *Params) Cursor(name string) eventhub.Cursor {
	cursor, err := eventhub.ParseCursor(p.Text(name))
	if err != nil {
		p.record(fmt.Errorf("%w, in the parameter %s", err, name))
	}
	return cursor
}

// time returns a parameter that is an RFC 3339 time, by default the zero one.
func (p *Params) time(name string) time.Time {
	text := p.Text(name)
	t, err := time.Parse(time.RFC3339, text)
	if text != "" && err != nil {
		p.refuse(name, text, "a time such as 2026-01-29T12:00:00Z")
	}
	return t
}
