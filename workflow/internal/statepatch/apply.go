package statepatch

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	jsonpatch "github.com/evanphx/json-patch/v5"

	"github.com/eventhub-go/eventhub/internal/base/guard"
)

const (
	// maxPending is how many bytes of patches may wait to be applied in one pass.
	maxPending = 1 << 20
	// maxCopied keeps a few "copy" operations from filling the memory.
	maxCopied = 16 << 20
)

// Document is a JSON text under a series of patches. Each pass over the text parses all
// of it, so patches are collected and applied together. The zero Document is null. A
// Document is not safe for concurrent use.
type Document struct {
	text string
	// pending has the operations that are not yet applied to text.
	pending jsonpatch.Patch
	// pendingBytes is about the size of the patches that they came from.
	pendingBytes int
}

// Set replaces the whole document, and drops the patches that are pending.
func (d *Document) Set(text string) { *d = Document{text: text} }

// Patch adds a patch. If that does not fit the document, the error may come only from a
// later call of Patch or [Document.Text].
func (d *Document) Patch(patch string) error {
	operations, err := jsonpatch.DecodePatch([]byte(patch))
	if err != nil {
		return fmt.Errorf("not a JSON Patch: %w", err)
	}
	for _, operation := range operations {
		// The library cannot replace a root that is, or becomes, a scalar.
		if replacesRoot(operation) {
			d.Set(valueOf(operation))
		} else {
			d.pending = append(d.pending, operation)
		}
	}
	d.pendingBytes += len(patch)
	if d.pendingBytes > maxPending {
		return d.applyPending()
	}
	return nil
}

func replacesRoot(operation jsonpatch.Operation) bool {
	path, _ := operation.Path() // DecodePatch has checked that there is one.
	if path != "" {
		return false
	}
	kind := operation.Kind()
	return kind == "add" || kind == "replace"
}

// valueOf returns the JSON text of an operation's value. The library decodes null as nil.
func valueOf(operation jsonpatch.Operation) string {
	if value := operation["value"]; value != nil {
		return string(*value)
	}
	return "null"
}

// Text returns the document with all patches applied.
func (d *Document) Text() (string, error) {
	if err := d.applyPending(); err != nil {
		return "", err
	}
	return cmp.Or(d.text, "null"), nil
}

// applyPending applies the pending operations. If it fails, they stay pending.
func (d *Document) applyPending() error {
	if len(d.pending) == 0 {
		return nil
	}
	if !strings.HasPrefix(d.text, "{") && !strings.HasPrefix(d.text, "[") {
		return errors.New("a patch has no object or array to apply to")
	}
	// Anyone may have written the patches, so a panic in the library becomes an error.
	var patched []byte
	err := guard.Call(func() error {
		options := &jsonpatch.ApplyOptions{AccumulatedCopySizeLimit: maxCopied}
		var err error
		patched, err = d.pending.ApplyWithOptions([]byte(d.text), options)
		return err
	})
	if err != nil {
		return fmt.Errorf("a patch does not fit the state: %w", err)
	}
	d.Set(string(patched))
	return nil
}
