// Package api keeps what releases have promised, one fact per line: the Go API in
// go.txt, the routes in http.txt and the commands in cli.txt.
//
// A line that no longer holds is a break, and fails a test. So does an addition
// that is not listed yet; list it with
//
//	EVENTHUB_UPDATE_API=1 go test -run Listed ./internal/compat/api ./cmd/eventhub
//
// which adds lines and never removes one.
package api

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub/internal/testkit/testenv"
)

const updateVariable = "EVENTHUB_UPDATE_API"

// Hold fails the test unless facts are exactly the lines of the listing with that name.
func Hold(t testing.TB, name string, facts []string) {
	t.Helper()
	path := filepath.Join(testenv.Root(), "internal", "compat", "api", name)
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	listed := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' })

	promised := respell(listed)
	assert.Empty(t, without(promised, facts),
		"these lines of %s no longer hold, which breaks programs written against a release", name)
	added := without(facts, promised)
	if os.Getenv(updateVariable) == "" {
		assert.Empty(t, added, "%s lacks these lines; if they are meant for good, run this test with %s=1", name, updateVariable)
		return
	}
	all := slices.Compact(slices.Sorted(slices.Values(append(listed, added...))))
	require.NoError(t, os.WriteFile(path, []byte(strings.Join(all, "\n")+"\n"), 0o600)) //nolint:gosec // the callers' own names
}

// respell names the types of package store as users do. Released lines are never
// edited, and some call these types by an internal package, storage, that users
// could not import. To a program, storage.Lease and store.Lease are one type.
func respell(lines []string) []string {
	var respelled []string
	for _, line := range lines {
		subject, fact, _ := strings.Cut(line, ": ")
		name, inStore := strings.CutPrefix(subject, "store.")
		switch {
		case inStore && fact == "type = storage."+name:
			// This says only that the type is itself. Other lines describe it.
		case inStore:
			respelled = append(respelled, strings.ReplaceAll(line, "storage.", ""))
		default:
			respelled = append(respelled, strings.ReplaceAll(line, "storage.", "store."))
		}
	}
	return respelled
}

func without(lines, others []string) []string {
	others = slices.Sorted(slices.Values(others))
	return slices.DeleteFunc(slices.Clone(lines), func(line string) bool {
		_, found := slices.BinarySearch(others, line)
		return found
	})
}
