package provider

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store"
)

// fileVersion is the version of the file of recordings, which looks like this:
//
//	{
//	  "version": 1,
//	  "recordings": [
//	    {
//	      "hash": "…",
//	      "occurrence": 1,
//	      "request": {…},
//	      "events": [
//	        {"text":"Hello"},
//	        …
//	      ],
//	      "result": {…}
//	    }
//	  ]
//	}
//
// The entry of a call that failed has an "error" in place of the "result".
const fileVersion = 1

// The indentation of the file. It is laid out by hand, because json.Indent would
// spread each event over several lines.
const (
	indent       = "  "
	entryMargin  = indent + indent
	memberMargin = entryMargin + indent
	eventMargin  = memberMargin + indent
)

// Export writes all recordings as one JSON document that is meant for version
// control: sorted by key, with a line for each event, and without times. The same
// recordings give the same bytes.
func (r *Recorder) Export(ctx context.Context, w io.Writer) error {
	out := bufio.NewWriter(w) // it keeps the first error, for later writes and Flush to return
	fmt.Fprintf(out, "{\n  \"version\": %d,\n  \"recordings\": [", fileVersion)
	separator := ""
	for row, err := range r.allRows(ctx) {
		if err != nil {
			return err
		}
		entry, err := formatEntry(row)
		if err != nil {
			return err
		}
		if _, err := fmt.Fprintf(out, "%s\n%s%s", separator, entryMargin, entry); err != nil {
			return err
		}
		separator = ","
	}
	fmt.Fprint(out, "\n  ]\n}\n")
	return out.Flush()
}

// formatEntry returns the entry of one recording, from its opening brace to its
// closing one.
func formatEntry(row store.Recording) ([]byte, error) {
	recorded, err := decodeResponse(row)
	if err != nil {
		return nil, err
	}
	var text bytes.Buffer
	text.WriteString("{\n")
	fmt.Fprintf(&text, "%s\"hash\": %q,\n", memberMargin, row.Hash)
	fmt.Fprintf(&text, "%s\"occurrence\": %d,\n", memberMargin, row.Occurrence)
	if err := writeMember(&text, "request", row.Request); err != nil {
		return nil, damagedError(row, err)
	}
	text.WriteString(",\n")
	writeEvents(&text, recorded.Events)
	text.WriteString(",\n")
	if recorded.Failure != nil {
		err = writeMember(&text, "error", eventhub.ValueOf(recorded.Failure).String())
	} else {
		err = writeMember(&text, "result", eventhub.ValueOf(recorded.Result).String())
	}
	if err != nil {
		return nil, err
	}
	text.WriteString("\n" + entryMargin + "}")
	return text.Bytes(), nil
}

// writeMember writes a member of an entry, with the JSON of its value indented.
func writeMember(text *bytes.Buffer, name, value string) error {
	fmt.Fprintf(text, "%s%q: ", memberMargin, name)
	return json.Indent(text, []byte(value), memberMargin, indent)
}

// writeEvents writes the "events" member of an entry, with one event on each line.
func writeEvents(text *bytes.Buffer, events []step) {
	text.WriteString(memberMargin + `"events": [`)
	for i, event := range events {
		if i > 0 {
			text.WriteByte(',')
		}
		fmt.Fprintf(text, "\n%s%s", eventMargin, eventhub.ValueOf(event))
	}
	text.WriteString("\n" + memberMargin + "]")
}
