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
func Packages(t testing.TB, files *token.FileSet, others ...string) (types.Importer, []string) {
	t.Helper()
	const format = "{{.ImportPath}}\t{{.Name}}\t{{.DepOnly}}\t{{.Export}}"
	args := append([]string{"list", "-export", "-deps", "-f", format, "./..."}, others...)
	list := exec.CommandContext(t.Context(), "go", args...) //nolint:gosec // the callers' own lists
	list.Dir = Root()
	list.Stderr = t.Output()
	out, err := list.Output()
	if err != nil {
		t.Fatal(err)
	}

	var paths []string
	exportFiles := map[string]string{} // by import path, the compiler's file of the package's types
	for line := range strings.Lines(string(out)) {
		fields := strings.Split(strings.TrimSuffix(line, "\n"), "\t")
		path := fields[0]
		isProgram := fields[1] == "main"
		onlyDependency := fields[2] == "true"
		exportFiles[path] = fields[3]
		if !onlyDependency && !isProgram && !strings.Contains(path, "/internal/") {
			paths = append(paths, path)
		}
	}
	openExports := func(path string) (io.ReadCloser, error) { return os.Open(exportFiles[path]) }
	return importer.ForCompiler(files, "gc", openExports), paths
}
