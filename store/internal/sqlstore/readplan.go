package sqlstore

import (
	"strings"

	"github.com/eventhub-go/eventhub"
)

// These are the lengths of a window, in seqs. A query that the database may answer by
// passing over many rows must cover few, to bound its work.
const (
	wholeLog      = 0 // no limit
	scannedWindow = 8 * blockSize
	indexedWindow = 64 * blockSize
)

// readPlan is a filter translated into SQL. The SQL passes at least the events that
// match, and [eventhub.Filter.Match] decides on each of those.
type readPlan struct {
	// events selects rows of eventhub_events.
	events whereClause
	// indexed says that one of the terms of events has an index.
	indexed bool
	// blocks selects rows of eventhub_blocks. It is empty if the summaries are of no use.
	blocks whereClause
	// windowLength is the most seqs for one query, or wholeLog.
	windowLength int64
	// mayRejectRows says that Match may reject many of the rows that events passes,
	// so that a query should ask for more rows than the page has room for.
	mayRejectRows bool
}

func planRead(filter *eventhub.Filter) readPlan {
	var plan readPlan

	// The most selective column comes first.
	plan.addIndexedTerm("session", filter.Session)
	plan.addIndexedTerm("actor_id", filter.Actor.ID)
	plan.addIndexedTerm("tenant", filter.Tenant)
	plan.addIndexedTerm("actor_type", string(filter.Actor.Type))

	addNameTerm(&plan.events, filter.Names)
	for _, name := range filter.Exclude {
		// LIKE may pass more names than a pattern does, so NOT LIKE could lose events.
		if !strings.Contains(name, "*") {
			plan.events.add("name <> ?", name)
		}
	}
	addTimeTerms(&plan.events, filter, "time", "time")
	if filter.MinPriority > 0 {
		plan.events.add("priority >= ?", int64(filter.MinPriority))
	}

	// A session's own index narrows a read enough.
	oneSession := filter.Session != ""
	if !oneSession {
		addNameTerm(&plan.blocks, filter.Names)
		addTimeTerms(&plan.blocks, filter, "latest", "earliest")
	}

	// If the database returns every row that it visits, LIMIT bounds its work.
	returnsEveryRow := plan.events.empty() || plan.indexed && len(plan.events.terms) == 1
	switch {
	case returnsEveryRow, oneSession:
		plan.windowLength = wholeLog
	case plan.indexed:
		plan.windowLength = indexedWindow
	default:
		plan.windowLength = scannedWindow
	}

	plan.mayRejectRows = len(filter.Contains)+len(filter.Omits)+len(filter.Exclude) > 0
	return plan
}

// addIndexedTerm compares a column that has an index with a value, unless the value is
// empty. Only the first such term may use its index. Later ones hide their columns in
// an expression, so that the database cannot pick a worse index.
func (p *readPlan) addIndexedTerm(column, value string) {
	if value == "" {
		return
	}
	if p.indexed {
		column += " || ''"
	}
	p.events.add(column+" = ?", value)
	p.indexed = true
}

// patternToLike turns a pattern of names into one for LIKE, with ! as the escape.
var patternToLike = strings.NewReplacer("!", "!!", "%", "!%", "_", "!_", "*", "%")

// addNameTerm adds a term that passes at least the names that fit one of the patterns.
// Without patterns it adds nothing.
func addNameTerm(where *whereClause, patterns []string) {
	if len(patterns) == 0 {
		return
	}
	var alternatives whereClause
	for _, pattern := range patterns {
		if strings.Contains(pattern, "*") {
			alternatives.add(`name LIKE ? ESCAPE '!'`, patternToLike.Replace(pattern))
		} else {
			alternatives.add("name = ?", pattern)
		}
	}
	where.add("("+strings.Join(alternatives.terms, " OR ")+")", alternatives.args...)
}

// addTimeTerms adds terms that pass the rows whose times overlap those of the filter.
// latest and earliest name the columns with a row's times, and may be the same.
func addTimeTerms(where *whereClause, filter *eventhub.Filter, latest, earliest string) {
	if !filter.Since.IsZero() {
		where.add(latest+" >= ?", filter.Since.UnixMilli())
	}
	if !filter.Until.IsZero() {
		where.add(earliest+" <= ?", filter.Until.UnixMilli())
	}
}
