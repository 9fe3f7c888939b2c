package testenv

import (
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"strings"
	"testing"
)

// Packages returns the paths of the packages that users of this module can import,
// and of any others named, with an importer that knows their types.
func Packages(t testing.TB, files *token.FileSet, others ...string) (_ types.Importer, paths []string) {
	t.Helper()
	args := append([]string{"list", "-export", "-deps", "-f", "{{.ImportPath}}\t{{.Name}}\t{{.DepOnly}}\t{{.Export}}", "./..."}, others...)
	list := exec.CommandContext(t.Context(), "go", args...) //nolint:gosec // the callers' own lists
	list.Dir, list.Stderr = Root(), t.Output()
	out, err := list.Output()
	if err != nil {
		t.Fatal(err)
	}
	exports := map[string]string{}
	for line := range strings.Lines(string(out)) {
		field := strings.Split(strings.TrimSuffix(line, "\n"), "\t")
		path, name, named := field[0], field[1], field[2] == "false"
		if exports[path] = field[3]; named && name != "main" && !strings.Contains(path, "/internal/") {
			paths = append(paths, path)
		}
	}
	return importer.ForCompiler(files, "gc", func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) }), paths
}
