package provider

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/wire/textfile"
	"github.com/eventhub-go/eventhub/store"
)

const (
	fileVersion = 1
	maxFileLine = 64 << 20
	maxFile     = 256 << 20
)

// Export writes all recordings as one JSON document that is meant to be committed:
// sorted by key, with a line for each event, and without times. The same
// recordings give the same bytes.
func (r *Recorder) Export(ctx context.Context, w io.Writer) error {
	out := bufio.NewWriter(w)
	fmt.Fprintf(out, "{\n  \"version\": %d,\n  \"recordings\": [", fileVersion)
	separator := ""
	for row, err := range r.rows(ctx) {
		if err != nil {
			return err
		}
		text, err := formatEntry(row)
		if err == nil {
			_, err = fmt.Fprintf(out, "%s\n    %s", separator, text)
		}
		if err != nil {
			return err
		}
		separator = ","
	}
	fmt.Fprint(out, "\n  ]\n}\n")
	return out.Flush()
}

func formatEntry(row store.Recording) ([]byte, error) {
	const margin = "      "
	got, err := storedResponse(row)
	if err != nil {
		return nil, err
	}
	var text bytes.Buffer
	fmt.Fprintf(&text, "{\n%s\"hash\": %q,\n%[1]s\"occurrence\": %[3]d,\n%[1]s\"request\": ", margin, row.Hash, row.Occurrence)
	if err := json.Indent(&text, []byte(row.Request), margin, "  "); err != nil {
		return nil, damaged(row, err)
	}
	fmt.Fprintf(&text, ",\n%s\"events\": [", margin)
	for i, event := range got.Events {
		if i > 0 {
			text.WriteByte(',')
		}
		fmt.Fprintf(&text, "\n%s  %s", margin, eventhub.ValueOf(event))
	}
	name, ending := "result", eventhub.ValueOf(got.Result)
	if got.Failure != nil {
		name, ending = "error", eventhub.ValueOf(got.Failure)
	}
	fmt.Fprintf(&text, "\n%s],\n%[1]s%q: ", margin, name)
	err = json.Indent(&text, []byte(ending.String()), margin, "  ")
	text.WriteString("\n    }")
	return text.Bytes(), err
}

// Import stores the recordings in a file that [Recorder.Export] wrote, in place
// of any with the same keys, and returns their number. It stores all or none. The
// file may be UTF-8 or UTF-16, with a byte-order mark and any line ends. A fault
// in it is an [*eventhub.LineError].
func (r *Recorder) Import(ctx context.Context, file io.Reader) (int, error) {
	text, err := readText(file)
	if err != nil {
		return 0, err
	}
	rows, err := parseFile(text)
	if err == nil {
		err = r.store.SaveRecordings(ctx, rows)
	}
	if err != nil {
		return 0, err
	}
	return len(rows), nil
}

// readText returns the file in UTF-8, with each line still at its number.
func readText(file io.Reader) ([]byte, error) {
	var text []byte
	number, limited := 1, &io.LimitedReader{R: file, N: maxFile + 1}
	for line, err := range textfile.Lines(limited, maxFileLine) {
		if limited.N == 0 {
			break
		}
		if err == nil && !utf8.ValidString(line.Text) {
			err = errors.New("the text is not UTF-8; save the file as UTF-8")
		}
		if err != nil {
			return nil, &eventhub.LineError{Line: line.Number, Err: err}
		}
		for ; number < line.Number; number++ {
			text = append(text, '\n')
		}
		text = append(text, line.Text...)
	}
	if limited.N == 0 {
		return nil, invalid.Errorf("the file of recordings is over the limit of %d MiB", maxFile>>20)
	}
	return text, nil
}

// fileParser reads text that is known to be JSON.
type fileParser struct {
	*json.Decoder
	// start is the offset of the member or recording that is being read.
	start int64
	rows  []store.Recording
	seen  map[store.RecordingKey]bool
}

func parseFile(text []byte) ([]store.Recording, error) {
	at := func(offset int, err error) error {
		return &eventhub.LineError{Line: 1 + bytes.Count(text[:offset], []byte("\n")), Err: err}
	}
	if len(text) == 0 {
		return nil, at(0, errors.New("the file of recordings is empty"))
	}
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(text, new(json.RawMessage))); ok {
		offset := max(int(syntax.Offset)-1, 0)
		switch {
		case bytes.HasPrefix(text[offset:], []byte("<<<<<<<")):
			return nil, at(offset, errors.New("the file has a merge conflict"))
		case strings.HasPrefix(syntax.Error(), "unexpected end"):
			return nil, at(offset, errors.New("the file is cut off"))
		}
		return nil, at(offset, fmt.Errorf("not JSON: %w", syntax))
	}
	p := fileParser{Decoder: json.NewDecoder(bytes.NewReader(text)), seen: map[store.RecordingKey]bool{}}
	p.DisallowUnknownFields()
	if err := p.document(); err != nil {
		return nil, at(len(text)-len(bytes.TrimLeft(text[p.start:], ", \t\n")), err)
	}
	return p.rows, nil
}

var errNotRecordings = errors.New(`not a file of recordings, which is an object with a "version" and a list of "recordings"`)

func (p *fileParser) document() error {
	if token, _ := p.Token(); token != json.Delim('{') {
		return errNotRecordings
	}
	version, listed := 0, false
	for p.More() {
		p.start = p.InputOffset()
		switch name, _ := p.Token(); name {
		case "version":
			if p.Decode(&version) != nil {
				return errors.New(`"version" must be a whole number, without quotes or a point`)
			}
			if version != fileVersion {
				return fmt.Errorf("only version %d of the format can be read; a newer file needs a newer eventhub", fileVersion)
			}
		case "recordings":
			if err := p.list(); err != nil {
				return err
			}
			listed = true
		default:
			return errNotRecordings
		}
	}
	if version == 0 || !listed {
		return errNotRecordings
	}
	return nil
}

func (p *fileParser) list() error {
	if token, _ := p.Token(); token != json.Delim('[') {
		return errNotRecordings
	}
	for p.More() {
		p.start = p.InputOffset()
		if err := p.entry(); err != nil {
			return fmt.Errorf("the recording that starts here: %w", err)
		}
	}
	_, err := p.Token()
	return err
}

func (p *fileParser) entry() error {
	var entry struct {
		Key
		Request addressed `json:"request"`
		response
	}
	if err := p.Decode(&entry); err != nil {
		if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
			return fmt.Errorf("%q cannot be a JSON %s", cmp.Or(wrong.Field[strings.LastIndexByte(wrong.Field, '.')+1:], "recording"), wrong.Value)
		}
		return err
	}
	asked, err := newQuestion(Info{entry.Request.Provider, entry.Request.Model}, entry.Request.Request)
	switch {
	case err != nil:
		return fmt.Errorf("its request: %w", errors.Unwrap(err))
	case entry.Hash != "" && entry.Hash != asked.hash:
		return fmt.Errorf("its request has been changed; if that was meant, remove its hash or set it to %s", asked.hash)
	case entry.Occurrence < 1:
		return errors.New("its occurrence must be 1 or more")
	}
	entry.respell()
	row, err := newRow(asked, int64(entry.Occurrence), entry.response)
	if err != nil {
		return err
	}
	if p.seen[row.RecordingKey] {
		return errors.New("an earlier one has the same request and occurrence")
	}
	p.seen[row.RecordingKey], p.rows = true, append(p.rows, row)
	return nil
}
