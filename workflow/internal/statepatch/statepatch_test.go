package statepatch_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub/internal/wire/jsonwire"
	"github.com/eventhub-go/eventhub/workflow/internal/statepatch"
)

func canonical(text string) string { return string(jsonwire.AppendCanonical(nil, text)) }

func requireLeadsTo(t *testing.T, from, patch, to string) {
	t.Helper()
	var doc statepatch.Document
	if doc.Set(from); patch != "" {
		require.NoError(t, doc.Patch(patch))
	}
	got, err := doc.Text()
	require.NoError(t, err, "%s on %s", patch, from)
	require.Equal(t, canonical(to), canonical(got), "%s on %s", patch, from)
}

func requireRoundTrip(t *testing.T, from, to string) (patch string) {
	t.Helper()
	patch, inverse := statepatch.Diff(from, to)
	requireLeadsTo(t, from, patch, to)
	requireLeadsTo(t, to, inverse, from)
	return patch
}

func randomJSON(r *rand.Rand, depth int) string {
	scalars := []string{"null", "true", "0", "1", "9007199254740993", `""`, `"<a>"`, `"\u0000"`, `"` + strings.Repeat("long ", 60) + `"`}
	kind := r.IntN(4)
	if depth == 0 || kind == 0 {
		return scalars[r.IntN(len(scalars))]
	}
	var parts []string
	for _, key := range []string{"a", "b", "a/b", "~1", "0", "-", "é", ""}[:7+r.IntN(8)/7] {
		if r.IntN(2) == 0 {
			continue
		}
		if parts = append(parts, randomJSON(r, depth-1)); kind > 1 {
			parts[len(parts)-1] = `"` + key + `":` + parts[len(parts)-1]
		}
	}
	if kind == 1 {
		return "[" + strings.Join(parts, ",") + "]"
	}
	return "{" + strings.Join(parts, ",") + "}"
}

func TestPatchesLeadThereAndBack(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	var series statepatch.Document
	from := "null"
	for range 2000 {
		to := randomJSON(r, 3)
		if patch := requireRoundTrip(t, from, to); patch != "" {
			require.NoError(t, series.Patch(patch))
		}
		if from = to; r.IntN(5) == 0 {
			got, err := series.Text()
			require.NoError(t, err)
			require.Equal(t, canonical(to), canonical(got))
		}
	}
}

func TestPatchesGrowWithTheChangeAndNotWithTheList(t *testing.T) {
	var list []string
	for i := range 1000 {
		list = append(list, fmt.Sprint("item ", i))
	}
	encode := func(list []string) string {
		text, err := json.Marshal(map[string][]string{"list": list})
		require.NoError(t, err)
		return string(text)
	}
	for name, changed := range map[string][]string{
		"append":  slices.Concat(list, []string{"new"}),
		"prepend": slices.Concat([]string{"new"}, list),
		"pop":     list[1:],
		"slide":   slices.Concat(list[2:], []string{"new", "newer"}),
		"rotate":  slices.Concat(list[1:], list[:1]),
		"promote": slices.Concat(list[999:], list[:999]),
		"edit":    slices.Concat(list[:5], []string{"x"}, list[6:900], []string{"y"}, list[901:]),
	} {
		require.Less(t, len(requireRoundTrip(t, encode(list), encode(changed))), 200, name)
	}
}

func TestBadPatchesAreRefused(t *testing.T) {
	bomb := `[{"op":"add","path":"/a","value":["` + strings.Repeat("x", 1000) + `"]}` + strings.Repeat(`,{"op":"copy","from":"/a","path":"/a/0"}`, 40) + "]"
	for _, patch := range []string{`{}`, `[{"op":"remove","path":"/missing"}]`, `[{"op":"dance","path":"/a"}]`, bomb} {
		var doc statepatch.Document
		doc.Set(`{"a":1}`)
		err := doc.Patch(patch)
		if err == nil {
			_, err = doc.Text()
		}
		require.Error(t, err, "%.60s", patch)
	}
}

func FuzzDiff(f *testing.F) {
	f.Add(`{"a":[1,2,3],"b":{"c":null}}`, `{"a":[2,3,4],"b":{"d":[]}}`)
	f.Add(`[{"":1},[null]]`, `[{"":2},[[]],3]`)
	f.Fuzz(func(t *testing.T, from, to string) {
		// As encoding/json writes them.
		for _, text := range []*string{&from, &to} {
			var value any
			if json.Unmarshal([]byte(*text), &value) != nil {
				t.Skip()
			}
			written, err := json.Marshal(value)
			require.NoError(t, err)
			*text = string(written)
		}
		requireRoundTrip(t, from, to)
	})
}
