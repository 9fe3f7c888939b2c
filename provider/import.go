package provider

import (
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

// Limits on a file of recordings, in bytes. Import holds the whole file in memory.
const (
	maxFileLine = 64 << 20
	maxFile     = 256 << 20
)

var errNotRecordings = errors.New(
	`not a file of recordings, which is an object with a "version" and a list of "recordings"`)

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
	if err != nil {
		return 0, err
	}
	if err := r.store.SaveRecordings(ctx, rows); err != nil {
		return 0, err
	}
	return len(rows), nil
}

// readText returns the file in UTF-8, with "\n" for its line ends. Each line keeps
// its number, so that errors can name it.
func readText(file io.Reader) ([]byte, error) {
	// Only a file that is over the limit uses up the extra byte.
	limited := &io.LimitedReader{R: file, N: maxFile + 1}
	var text []byte
	lastLine := 1 // the number of the line on which text ends
	for line, err := range textfile.Lines(limited, maxFileLine) {
		if limited.N == 0 {
			break // the limit may have cut this line, so its faults mean nothing
		}
		if err != nil {
			return nil, &eventhub.LineError{Line: line.Number, Err: err}
		}
		if !utf8.ValidString(line.Text) {
			cause := errors.New("the text is not UTF-8; save the file as UTF-8")
			return nil, &eventhub.LineError{Line: line.Number, Err: cause}
		}
		// Lines skips blank lines, so there may be several line ends to put back.
		for lastLine < line.Number {
			text = append(text, '\n')
			lastLine++
		}
		text = append(text, line.Text...)
	}
	if limited.N == 0 {
		return nil, invalid.Errorf("the file of recordings is over the limit of %d MiB", maxFile>>20)
	}
	return text, nil
}

// parseFile returns the recordings in text, or an [*eventhub.LineError]. See
// [fileVersion] for the format.
func parseFile(text []byte) ([]store.Recording, error) {
	if err := checkSyntax(text); err != nil {
		return nil, err
	}
	parser := fileParser{
		decoder: json.NewDecoder(bytes.NewReader(text)),
		seen:    map[store.RecordingKey]bool{},
	}
	parser.decoder.DisallowUnknownFields()
	if err := parser.parseDocument(); err != nil {
		// The parser's offset is the end of the previous value, often a line earlier.
		faulty := bytes.TrimLeft(text[parser.start:], ", \t\n")
		return nil, lineError(text, len(text)-len(faulty), err)
	}
	return parser.rows, nil
}

// checkSyntax makes sure that text is JSON. It names the usual accidents of a file
// under version control in plain words.
func checkSyntax(text []byte) error {
	if len(text) == 0 {
		return lineError(text, 0, errors.New("the file of recordings is empty"))
	}
	err := json.Unmarshal(text, new(json.RawMessage))
	syntax, ok := errors.AsType[*json.SyntaxError](err)
	if !ok {
		return nil
	}
	offset := max(int(syntax.Offset)-1, 0) // Offset counts the byte that is at fault
	switch {
	case bytes.HasPrefix(text[offset:], []byte("<<<<<<<")):
		return lineError(text, offset, errors.New("the file has a merge conflict"))
	case strings.HasPrefix(syntax.Error(), "unexpected end"):
		return lineError(text, offset, errors.New("the file is cut off"))
	default:
		return lineError(text, offset, fmt.Errorf("not JSON: %w", syntax))
	}
}

// lineError returns err with the number of the line that has that offset in text.
func lineError(text []byte, offset int, err error) error {
	linesBefore := bytes.Count(text[:offset], []byte("\n"))
	return &eventhub.LineError{Line: linesBefore + 1, Err: err}
}

// fileParser reads a file of recordings piece by piece, so that it can tell where
// a fault is. The text has passed [checkSyntax], so reading a token cannot fail.
type fileParser struct {
	decoder *json.Decoder
	// start is the offset from which the current member or entry was read.
	start int64
	// version is 0 until the file has stated its version.
	version int
	// rows has the recordings so far, and seen has their keys.
	rows []store.Recording
	seen map[store.RecordingKey]bool
}

// fileEntry is one recording in the file.
type fileEntry struct {
	// Key may lack its hash, which lets a person edit the request.
	Key
	Request modelRequest `json:"request"`
	response
}

// parseDocument reads the object that is the whole file.
func (p *fileParser) parseDocument() error {
	opening, _ := p.decoder.Token()
	if opening != json.Delim('{') {
		return errNotRecordings
	}
	hasRecordings := false
	for p.decoder.More() {
		p.start = p.decoder.InputOffset()
		name, _ := p.decoder.Token()
		switch name {
		case "version":
			if err := p.parseVersion(); err != nil {
				return err
			}
		case "recordings":
			if err := p.parseEntries(); err != nil {
				return err
			}
			hasRecordings = true
		default:
			return errNotRecordings
		}
	}
	if p.version == 0 || !hasRecordings {
		return errNotRecordings
	}
	return nil
}

// parseVersion reads the value of "version" and checks it.
func (p *fileParser) parseVersion() error {
	if err := p.decoder.Decode(&p.version); err != nil {
		return errors.New(`"version" must be a whole number, without quotes or a point`)
	}
	if p.version != fileVersion {
		return fmt.Errorf("only version %d of the format can be read; a newer file needs a newer eventhub", fileVersion)
	}
	return nil
}

// parseEntries reads the list of "recordings".
func (p *fileParser) parseEntries() error {
	opening, _ := p.decoder.Token()
	if opening != json.Delim('[') {
		return errNotRecordings
	}
	for p.decoder.More() {
		p.start = p.decoder.InputOffset()
		if err := p.parseEntry(); err != nil {
			return fmt.Errorf("the recording that starts here: %w", err)
		}
	}
	_, err := p.decoder.Token() // the closing bracket
	return err
}

// parseEntry reads one recording and adds its row.
func (p *fileParser) parseEntry() error {
	var entry fileEntry
	if err := p.decoder.Decode(&entry); err != nil {
		return rewordTypeError(err)
	}
	row, err := entry.toRow()
	if err != nil {
		return err
	}
	if p.seen[row.RecordingKey] {
		return errors.New("an earlier one has the same request and occurrence")
	}
	p.seen[row.RecordingKey] = true
	p.rows = append(p.rows, row)
	return nil
}

// toRow checks the entry, and returns the row that stores it.
func (e *fileEntry) toRow() (store.Recording, error) {
	info := Info{Name: e.Request.Provider, Model: e.Request.Model}
	canonical, err := canonicalize(info, e.Request.Request)
	if err != nil {
		// Only the cause is kept, since no call of a model has failed.
		return store.Recording{}, fmt.Errorf("its request: %w", errors.Unwrap(err))
	}
	if e.Hash != "" && e.Hash != canonical.hash {
		return store.Recording{}, fmt.Errorf(
			"its request has been changed; if that was meant, remove its hash or set it to %s", canonical.hash)
	}
	if e.Occurrence < 1 {
		return store.Recording{}, errors.New("its occurrence must be 1 or more")
	}
	e.respellToolCalls()
	return newRow(canonical, int64(e.Occurrence), e.response)
}

// rewordTypeError describes a value of the wrong type in the terms of the file, where
// encoding/json names Go types. It returns any other error as it is.
func rewordTypeError(err error) error {
	wrong, ok := errors.AsType[*json.UnmarshalTypeError](err)
	if !ok {
		return err
	}
	// Field is a path with dots. It is empty if the whole entry has the wrong type.
	name := wrong.Field[strings.LastIndexByte(wrong.Field, '.')+1:]
	return fmt.Errorf("%q cannot be a JSON %s", cmp.Or(name, "recording"), wrong.Value)
}
