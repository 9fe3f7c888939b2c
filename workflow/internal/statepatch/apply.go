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
	// maxPending is how many bytes of patches wait to be applied in one pass.
	maxPending = 1 << 20
	// maxCopied keeps a few "copy" operations from filling the memory.
	maxCopied = 16 << 20
)

// Document is a JSON text under a series of patches. The zero Document is null.
type Document struct {
	text    string
	pending jsonpatch.Patch
	size    int
}

// Set replaces the whole document.
func (d *Document) Set(text string) { *d = Document{text: text} }

// Patch applies a patch. Its error may come from a later call.
func (d *Document) Patch(patch string) error {
	operations, err := jsonpatch.DecodePatch([]byte(patch))
	if err != nil {
		return fmt.Errorf("not a JSON Patch: %w", err)
	}
	for _, operation := range operations {
		// The library cannot replace a root that is, or becomes, a scalar.
		if path, _ := operation.Path(); path != "" || operation.Kind() != "add" && operation.Kind() != "replace" {
			d.pending = append(d.pending, operation)
		} else if value := operation["value"]; value != nil {
			d.Set(string(*value))
		} else {
			d.Set("null")
		}
	}
	if d.size += len(patch); d.size > maxPending {
		_, err = d.Text()
	}
	return err
}

// Text returns the document as it now is.
func (d *Document) Text() (string, error) {
	if len(d.pending) == 0 {
		return cmp.Or(d.text, "null"), nil
	}
	if !strings.HasPrefix(d.text, "{") && !strings.HasPrefix(d.text, "[") {
		return "", errors.New("a patch has no object or array to apply to")
	}
	var patched []byte
	if err := guard.Call(func() (err error) {
		patched, err = d.pending.ApplyWithOptions([]byte(d.text), &jsonpatch.ApplyOptions{AccumulatedCopySizeLimit: maxCopied})
		return err
	}); err != nil {
		return "", fmt.Errorf("a patch does not fit the state: %w", err)
	}
	d.Set(string(patched))
	return d.text, nil
}
