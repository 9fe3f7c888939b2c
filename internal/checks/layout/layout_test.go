package layout

import (
	"fmt"
	"go/parser"
	"go/token"
	"io/fs"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub/internal/testkit/testenv"
)

const module = "github.com/eventhub-go/eventhub"

// rule says what the packages in one place may import, besides the standard library.
// Our packages are named from the root, which is ".". A name that ends in "/..." also
// stands for all that is below it.
type rule struct {
	place string
	// imports lists our packages. A place may always import from itself.
	imports string
	// modules lists other people's packages.
	modules string
}

const (
	uuid       = "github.com/google/uuid "
	testify    = "github.com/stretchr/testify/... "
	belowRoot  = "store internal/base/... internal/wire/... "
	forStores  = belowRoot + ". "
	forFeature = forStores + "internal/serving/... "
	public     = ". store store/sqlite store/postgres consumer webhook conversation/... provider/... workflow/... httpapi/... " +
		"agui inspector otelhub hubtest "
	anything = "./... "
)

// The first rule that fits a package applies. A package that none fits has no place.
var rules = []rule{
	// Scaffolding and tests. No rule further down may import these.
	{"store/storetest", forStores + "internal/testkit/sample", uuid + testify},
	{"store/internal/txtest", forStores + "store/storetest internal/testkit/...", uuid + testify},
	{"provider/internal/modeltest", forStores + "provider", testify},
	{"internal/testkit/...", forFeature + public, anything},
	{"internal/compat/...", "internal/testkit/...", testify},
	{"internal/checks/...", "", ""},
	{"internal/bench/...", forFeature + public + "internal/testkit/...", anything},
	{"internal/e2e/...", "internal/testkit/...", anything},

	// The root and what is below it.
	{"store", "", ""},
	{"internal/base/...", "store", ""},
	{"internal/wire/...", "internal/base/...", ""},
	{"internal/hub/...", belowRoot, uuid},
	{".", belowRoot + "internal/hub/...", uuid},

	// Stores.
	{"store/internal/...", forStores, uuid},
	{"store/sqlite/...", forStores + "store/internal/sqlstore", uuid + "modernc.org/sqlite/..."},
	{"store/postgres/...", forStores + "store/internal/sqlstore", uuid + "github.com/jackc/pgx/v5/..."},

	// Features. None imports a database driver.
	{"internal/serving/...", forStores, ""},
	{"hubtest/...", forStores, ""},
	{"consumer/...", forFeature, ""},
	{"webhook/...", forFeature + "consumer", ""},
	{"provider/...", forStores, ""},
	{"httpapi/client/...", forFeature + "httpapi provider", ""},
	{"httpapi/...", forFeature, ""},
	{"workflow/workflowapi/...", forFeature + "workflow provider httpapi", ""},
	{"workflow/...", forFeature + "provider", uuid + "github.com/google/jsonschema-go/... github.com/evanphx/json-patch/v5"},
	{"conversation/flow/...", forFeature + "conversation/... consumer workflow provider", ""},
	{"conversation/outbox/...", forFeature + "conversation/internal/... consumer", ""},
	{"conversation/internal/...", forFeature + "consumer", uuid},
	{"conversation", forFeature + "conversation/internal/... conversation/outbox consumer", "github.com/coder/websocket"},
	{"agui/...", forFeature + "httpapi workflow provider", ""},
	{"inspector/...", forFeature + "httpapi consumer", ""},
	{"otelhub/...", forFeature + "consumer", "go.opentelemetry.io/otel/..."},

	// Programs. An example uses only what a user can.
	{"cmd/...", forFeature + public, anything},
	{"examples/...", public, ""},
}

func fits(patterns, path string) bool {
	return slices.ContainsFunc(strings.Fields(patterns), func(pattern string) bool {
		parent, below := strings.CutSuffix(pattern, "/...")
		return path == parent || below && (parent == "." || strings.HasPrefix(path, parent+"/"))
	})
}

// check returns an error unless the package in a folder may import that path.
func check(folder, path string) error {
	i := slices.IndexFunc(rules, func(r rule) bool { return fits(r.place, folder) })
	if i < 0 {
		return fmt.Errorf("%s has no place in the layout", folder)
	}
	r := rules[i]

	var allowed bool
	host, _, _ := strings.Cut(path, "/")
	switch {
	case path == module:
		allowed = fits(r.imports, ".")
	case strings.HasPrefix(path, module+"/"):
		ours := strings.TrimPrefix(path, module+"/")
		allowed = fits(r.imports, ours) || fits(r.place, ours) && !isLayerAbove(i, ours)
	case strings.Contains(host, "."):
		allowed = fits(r.modules, path)
	default:
		allowed = true // the standard library
	}
	if !allowed {
		return fmt.Errorf("%s may not import %s", folder, path)
	}
	return nil
}

// isLayerAbove reports whether an earlier rule takes a package out of the place of
// rule i, as httpapi/client is taken out of httpapi.
func isLayerAbove(i int, folder string) bool {
	return slices.ContainsFunc(rules[:i], func(r rule) bool { return fits(r.place, folder) })
}

func TestImportsPointTheRightWay(t *testing.T) {
	root, sources := testenv.Root(), 0
	require.NoError(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		name := entry.Name()
		if entry.IsDir() && path != root && (name == "testdata" || name == "node_modules" || name[0] == '.') {
			return fs.SkipDir
		}
		if !strings.HasSuffix(name, ".go") || strings.HasSuffix(name, "_test.go") {
			return nil
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.ImportsOnly)
		require.NoError(t, err)
		folder, err := filepath.Rel(root, filepath.Dir(path))
		require.NoError(t, err)
		folder = filepath.ToSlash(folder)

		sources++
		assert.NoError(t, check(folder, "errors"), "in %s", name)
		for _, imported := range file.Imports {
			path, err := strconv.Unquote(imported.Path.Value)
			require.NoError(t, err)
			assert.NoError(t, check(folder, path), "in %s", name)
		}
		return nil
	}))
	require.Greater(t, sources, 100)
}

func TestAWrongImportIsRefused(t *testing.T) {
	for folder, path := range map[string]string{
		".":                      "golang.org/x/text",
		"store":                  module + "/internal/base/wake",
		"store/sqlite":           module + "/internal/serving/lease",
		"internal/base/retry":    module,
		"internal/hub/fanout":    module,
		"internal/wire/jsonwire": module + "/internal/hub/fanout",
		"internal/serving/lease": module + "/consumer",
		"internal/misc":          "errors",
		"consumer":               module + "/internal/hub/fanout",
		"webhook":                module + "/internal/testkit/sample",
		"httpapi":                module + "/httpapi/client",
		"inspector":              module + "/workflow",
		"workflow":               module + "/store/sqlite",
		"examples/chat":          module + "/internal/base/wake",
	} {
		assert.Error(t, check(folder, path), "%s imports %s", folder, path)
	}
}

func goCommand(t *testing.T, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "go", args...)
	cmd.Dir, cmd.Stderr = testenv.Root(), t.Output()
	out, err := cmd.Output()
	require.NoError(t, err)
	return string(out)
}

// Whatever go.mod requires is in the module graph of every user.
func TestOurOwnTestsNeedOnlyTestifyAndWhatThePackagesLink(t *testing.T) {
	const modules = "{{with .Module}}{{.Path}}{{end}}"
	shipped := slices.DeleteFunc(strings.Fields(goCommand(t, "list", "./...")), func(path string) bool {
		return strings.Contains(path, "/internal/")
	})
	// Package storetest is among those, and brings in testify.
	linked := strings.Fields(goCommand(t, append([]string{"list", "-deps", "-f", modules}, shipped...)...))
	tested := strings.Fields(goCommand(t, "list", "-deps", "-test", "-f", modules, "./..."))
	slices.Sort(tested)
	onlyTested := slices.DeleteFunc(slices.Compact(tested), func(path string) bool { return slices.Contains(linked, path) })
	assert.Empty(t, onlyTested, "move the tests that need these to internal/e2e")
}
