package sqlstore

import (
	"database/sql/driver"
	"fmt"
	"strings"

	"github.com/google/uuid"

	"github.com/eventhub-go/eventhub"
)

// EntryColumns are all the columns of eventhub_events. Those that are most often
// NULL come last.
var EntryColumns = []string{
	"seq", "id", "session", "position", "name", "time", "payload",
	"caused_by",
	"priority", "tenant", "actor_type", "actor_id", "traceparent", "tracestate", "idempotency_key",
}

// These are the indexes of the columns in EntryColumns, and so in a row.
const (
	colSeq = iota
	colID
	colSession
	colPosition
	colName
	colTime
	colPayload
	colCausedBy
	colPriority
	colTenant
	colActorType
	colActorID
	colTraceParent
	colTraceState
	colKey
)

// There are three widths of insert, because a narrower one binds fewer values.
var (
	plainEvents  = &Table{Name: "eventhub_events", Columns: EntryColumns[:colPayload+1], Serial: true}
	causedEvents = &Table{Name: "eventhub_events", Columns: EntryColumns[:colCausedBy+1], Serial: true}
	fullEvents   = &Table{Name: "eventhub_events", Columns: EntryColumns, Serial: true}
)

// An envelope has every column but the idempotency key.
var (
	envelopeColumns = strings.Join(EntryColumns[:colKey], ", ")
	selectEvents    = "SELECT " + envelopeColumns + " FROM eventhub_events"
)

// placedEntry is an entry with its place in the log.
type placedEntry struct {
	*eventhub.Entry
	seq      int64
	position int64 // zero if the entry has no session
}

// narrowestTable returns the narrowest insert that holds all the entries.
func narrowestTable(entries []placedEntry) *Table {
	table := plainEvents
	for i := range entries {
		entry := entries[i].Entry
		needsAllColumns := entry.Priority != 0 ||
			entry.Tenant != "" ||
			entry.Actor != (eventhub.Actor{}) ||
			entry.Trace != (eventhub.Trace{}) ||
			entry.Key != ""
		if needsAllColumns {
			return fullEvents
		}
		if entry.CausedBy != uuid.Nil {
			table = causedEvents
		}
	}
	return table
}

// eventEncoder turns entries into the values of an insert. Its fields are buffers
// that it reuses.
type eventEncoder struct {
	values  []driver.Value
	payload []byte
}

// encode returns the values of the entries for one of the three inserts above. They
// are valid until the next call.
func (e *eventEncoder) encode(table *Table, entries []placedEntry) ([]driver.Value, error) {
	e.values = e.values[:0]
	for _, entry := range entries {
		var err error
		e.payload, err = eventhub.AppendPayload(e.payload[:0], entry.Event)
		if err != nil {
			return nil, fmt.Errorf("%w: %w", eventhub.ErrNotStored, err)
		}
		e.values = append(e.values,
			entry.seq,
			entry.ID.String(),
			orNull(entry.Session),
			orNull(entry.position),
			eventhub.NameOf(entry.Event),
			entry.Time.UnixMilli(),
			string(e.payload),
		)
		if table == plainEvents {
			continue
		}
		var causedBy driver.Value
		if entry.CausedBy != uuid.Nil {
			causedBy = entry.CausedBy.String()
		}
		e.values = append(e.values, causedBy)
		if table == causedEvents {
			continue
		}
		e.values = append(e.values,
			orNull(int64(entry.Priority)),
			orNull(entry.Tenant),
			orNull(string(entry.Actor.Type)),
			orNull(entry.Actor.ID),
			orNull(entry.Trace.Parent),
			orNull(entry.Trace.State),
			orNull(entry.Key),
		)
	}
	return e.values, nil
}

// decodeEvent reads a row of selectEvents into env.
func decodeEvent(log logState, row Row, env *eventhub.Envelope) error {
	*env = eventhub.Envelope{
		Cursor:   log.cursor(row.Int(colSeq)),
		Session:  row.Text(colSession),
		Position: row.Int(colPosition),
		Time:     row.Time(colTime),
		Priority: eventhub.Priority(row.Int(colPriority)),
		Tenant:   row.Text(colTenant),
		Actor:    eventhub.Actor{Type: eventhub.ActorType(row.Text(colActorType)), ID: row.Text(colActorID)},
		Trace:    eventhub.Trace{Parent: row.Text(colTraceParent), State: row.Text(colTraceState)},
	}
	var err error
	env.ID, err = uuid.Parse(row.Text(colID))
	if err != nil {
		return damagedRow(row, err)
	}
	if row[colCausedBy] != nil {
		env.CausedBy, err = uuid.Parse(row.Text(colCausedBy))
		if err != nil {
			return damagedRow(row, err)
		}
	}
	env.Event, err = eventhub.ParsePayload(row.Text(colName), row.Text(colPayload))
	if err != nil {
		return damagedRow(row, err)
	}
	return nil
}

// damagedRow does not wrap the cause, which may match eventhub.ErrInvalid though the
// fault is not in the caller's arguments.
func damagedRow(row Row, cause error) error {
	return fmt.Errorf("eventhub: the row of eventhub_events with seq %d is damaged: %s", row.Int(colSeq), cause.Error())
}

// EncodeEntry returns the values of [EntryColumns] for an entry that has no place in
// the log yet. Its seq is zero and its position NULL.
func EncodeEntry(entry *eventhub.Entry) (Row, error) {
	var encoder eventEncoder
	return encoder.encode(fullEvents, []placedEntry{{Entry: entry}})
}

// DecodeEntry reads a row of [EntryColumns] as an entry to append. The entry has no
// fence, and its cursor means nothing.
func DecodeEntry(row Row) (eventhub.Entry, error) {
	entry := eventhub.Entry{Key: row.Text(colKey)}
	err := decodeEvent(logState{}, row, &entry.Envelope)
	return entry, err
}
