package api

import (
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub/internal/testkit/apitest"
	"github.com/eventhub-go/eventhub/internal/testkit/testenv"
)

func TestTheGoAPIIsAsListed(t *testing.T) {
	importer, paths := testenv.Packages(t, token.NewFileSet())
	var facts []string
	for _, path := range paths {
		pkg, err := importer.Import(path)
		require.NoError(t, err)
		facts = append(append(facts, pkg.Name()+": package "+path), factsOf(pkg)...)
	}
	Hold(t, "go.txt", facts)
}

// The tests of each group of routes hold it to the OpenAPI file.
func TestTheRoutesAreAsListed(t *testing.T) {
	spec := apitest.Spec(t)
	var facts []string
	for path, operations := range spec.Paths {
		for method, operation := range operations {
			add := func(format string, args ...any) {
				facts = append(facts, path+" "+method+": "+fmt.Sprintf(format, args...))
			}
			add("action %s", operation.Action)
			for _, parameter := range operation.Parameters {
				add("%s parameter %s", parameter.In, parameter.Name)
			}
			for status := range operation.Responses {
				add("status %s", status)
			}
		}
	}
	for name, schema := range spec.Components.Schemas {
		for field, property := range schema.Properties {
			facts = append(facts, fmt.Sprintf("%s.%s: field [%s]", name, field, spec.TypeOf(property)))
		}
	}
	Hold(t, "http.txt", facts)
}

func TestOnlyIncompatibleChangesTakeAFactAway(t *testing.T) {
	for _, c := range []struct {
		name, before, after string
		breaks              bool
	}{
		{"renamed parameter", "func F(a int) {}", "func F(b int) {}", false},
		{"new field", "type T struct{ A int }", "type T struct{ A, B int }", false},
		{"new method", "type T int", "type T int; func (T) M() {}", false},
		{"new method when sealed", "type I interface{ m() }", "type I interface{ m(); N() }", false},
		{"removed function", "func F() {}", "func f() {}", true},
		{"new variadic parameter", "func F() {}", "func F(...int) {}", true},
		{"slice for variadic", "func F(...int) {}", "func F([]int) {}", true},
		{"narrower constraint", "func F[T any]() {}", "func F[T comparable]() {}", true},
		{"other constant", "const C = 1", "const C = 2", true},
		{"other field type", "type T struct{ A int }", "type T struct{ A int64 }", true},
		{"other JSON name", "type T struct{ A int `json:\"a\"` }", "type T struct{ A int `json:\"b\"` }", true},
		{"no longer comparable", "type T struct{}", "type T struct{ a []int }", true},
		{"new method to implement", "type I interface{ M() }", "type I interface{ M(); N() }", true},
		{"method moved to the pointer", "type T int; func (T) M() {}", "type T int; func (*T) M() {}", true},
		{"field behind an alias", "type t struct{ A int }; type T = t", "type t struct{}; type T = t", true},
	} {
		t.Run(c.name, func(t *testing.T) {
			lost := without(factsOfSource(t, c.before), factsOfSource(t, c.after))
			assert.Equal(t, c.breaks, len(lost) > 0, "lost: %q", lost)
		})
	}
}

func factsOfSource(t *testing.T, source string) []string {
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, "p.go", "package p; "+source, 0)
	require.NoError(t, err)
	pkg, err := new(types.Config).Check("p", files, []*ast.File{file}, nil)
	require.NoError(t, err)
	return factsOf(pkg)
}

func TestReleasedLinesAboutStorageStillHoldTheirTypes(t *testing.T) {
	released := []string{
		"store.Lease: type = storage.Lease",
		"store.Lease: type = storage.Effect",
		"store.Outbox.AddEffects: method func(storage.Lease) error",
		"eventhub.Entry.Fence: field storage.Lease",
	}
	assert.Equal(t, []string{
		"store.Lease: type = Effect",
		"store.Outbox.AddEffects: method func(Lease) error",
		"eventhub.Entry.Fence: field store.Lease",
	}, respell(released))
}
