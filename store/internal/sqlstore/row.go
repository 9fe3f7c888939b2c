package sqlstore

import (
	"database/sql/driver"
	"fmt"
	"strings"

	"github.com/google/uuid"

	"github.com/eventhub-go/eventhub"
)

// Most events need only the first columns of eventhub_events, and a narrower
// insert binds fewer values.
var (
	allColumns = []string{
		"seq", "id", "session", "position", "name", "time", "payload",
		"caused_by",
		"priority", "tenant", "actor_type", "actor_id", "traceparent", "tracestate", "idempotency_key",
	}
	plainEvents  = &Table{Name: "eventhub_events", Columns: allColumns[:7], Serial: true}
	causedEvents = &Table{Name: "eventhub_events", Columns: allColumns[:8], Serial: true}
	fullEvents   = &Table{Name: "eventhub_events", Columns: allColumns, Serial: true}

	eventColumns = strings.Join(allColumns[:len(allColumns)-1], ", ")
	selectEvents = "SELECT " + eventColumns + " FROM eventhub_events"
)

// tableFor returns the narrowest insert that holds all the entries.
func tableFor(entries []placed) *Table {
	table := plainEvents
	for i := range entries {
		switch e := entries[i].Entry; {
		case e.Priority != 0 || e.Tenant != "" || e.Actor != (eventhub.Actor{}) || e.Trace != (eventhub.Trace{}) || e.Key != "":
			return fullEvents
		case e.CausedBy != uuid.Nil:
			table = causedEvents
		}
	}
	return table
}

// placed is an entry with its place in the log.
type placed struct {
	*eventhub.Entry
	seq, position int64
}

// rowEncoder turns entries into the values of an insert.
type rowEncoder struct {
	values  []driver.Value
	payload []byte
}

func (r *rowEncoder) encode(table *Table, entries []placed) (values []driver.Value, err error) {
	r.values = r.values[:0]
	for _, e := range entries {
		if r.payload, err = eventhub.AppendPayload(r.payload[:0], e.Event); err != nil {
			return nil, fmt.Errorf("%w: %w", eventhub.ErrNotStored, err)
		}
		r.values = append(r.values, e.seq, e.ID.String(), orNull(e.Session), orNull(e.position),
			eventhub.NameOf(e.Event), e.Time.UnixMilli(), string(r.payload))
		if table == plainEvents {
			continue
		}
		if r.values = append(r.values, nil); e.CausedBy != uuid.Nil {
			r.values[len(r.values)-1] = e.CausedBy.String()
		}
		if table == fullEvents {
			r.values = append(r.values, orNull(int64(e.Priority)), orNull(e.Tenant), orNull(string(e.Actor.Type)),
				orNull(e.Actor.ID), orNull(e.Trace.Parent), orNull(e.Trace.State), orNull(e.Key))
		}
	}
	return r.values, nil
}

// decodeEvent reads a row of selectEvents.
func decodeEvent(log logState, row Row, env *eventhub.Envelope) (err error) {
	*env = eventhub.Envelope{
		Cursor: log.cursor(row.Int(0)), Session: row.Text(2), Position: row.Int(3), Time: row.Time(5),
		Priority: eventhub.Priority(row.Int(8)), Tenant: row.Text(9),
		Actor: eventhub.Actor{Type: eventhub.ActorType(row.Text(10)), ID: row.Text(11)},
		Trace: eventhub.Trace{Parent: row.Text(12), State: row.Text(13)},
	}
	if env.ID, err = uuid.Parse(row.Text(1)); err == nil && row[7] != nil {
		env.CausedBy, err = uuid.Parse(row.Text(7))
	}
	if err == nil {
		env.Event, err = eventhub.ParsePayload(row.Text(4), row.Text(6))
	}
	if err != nil {
		// Not wrapped: the fault is not in the caller's arguments.
		return fmt.Errorf("eventhub: the row of eventhub_events with seq %d is damaged: %s", row.Int(0), err.Error())
	}
	return nil
}
