package doccheck

import (
	"errors"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub/internal/testkit/testenv"
)

var standard = strings.Fields(`context database/sql encoding/json errors fmt io iter log log/slog
	net/http net/http/httptest os os/signal slices strings testing time`)

func pages(t *testing.T) map[string]string {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(testenv.Root(), "docs", "*.md"))
	require.NoError(t, err)
	texts := map[string]string{}
	for _, path := range append(paths, filepath.Join(testenv.Root(), "README.md")) {
		text, err := os.ReadFile(path)
		require.NoError(t, err)
		texts[path] = string(text)
	}
	return texts
}

var (
	snippet = regexp.MustCompile("(?ms)^(?:```go|<!-- go)\n(.*?)^(?:```|-->)")
	fenced  = regexp.MustCompile("(?ms)^```.*?^```|`[^`\n]*`")
	link    = regexp.MustCompile(`\]\(([^):#]+)(?:#[^)]*)?\)`)
)

func TestLinksLeadSomewhere(t *testing.T) {
	for path, text := range pages(t) {
		for _, match := range link.FindAllStringSubmatch(fenced.ReplaceAllString(text, ""), -1) {
			_, err := os.Stat(filepath.Join(filepath.Dir(path), match[1]))
			assert.NoError(t, err, "in %s", filepath.Base(path))
		}
	}
}

func TestSnippetsCompile(t *testing.T) {
	c := newChecker(t)
	for path, text := range pages(t) {
		t.Run(filepath.Base(path), func(t *testing.T) { require.NoError(t, c.page(path, text)) })
	}
	require.ErrorContains(t, c.page("wrong.md", "\n```go\nhub.Shout(ctx)\n```\n"), "wrong.md:3")
}

type checker struct {
	files    *token.FileSet
	importer types.Importer
	imports  string
}

func newChecker(t *testing.T) *checker {
	t.Helper()
	c := &checker{files: token.NewFileSet()}
	var paths []string
	c.importer, paths = testenv.Packages(t, c.files, standard...)
	for _, path := range paths {
		c.imports += fmt.Sprintf("import %q\n", path)
	}
	return c
}

func (c *checker) page(path, text string) (err error) {
	var declarations []string
	statements, depth := "", 0
	for _, match := range snippet.FindAllStringSubmatchIndex(text, -1) {
		code := text[match[2]:match[3]]
		placed := fmt.Sprintf("\n//line %s:%d\n%s", path, 1+strings.Count(text[:match[2]], "\n"), code)
		if _, notFile := parser.ParseFile(c.files, "", code, parser.PackageClauseOnly); notFile == nil {
			err = errors.Join(err, c.check(false, placed))
		} else if _, notDeclarations := parser.ParseFile(c.files, "", "package p\n"+code, 0); notDeclarations == nil {
			declarations = append(declarations, "package p\n"+c.imports+placed)
		} else {
			statements, depth = statements+"{"+placed, depth+1
		}
	}
	body := "package p\n" + c.imports + "var (ctx context.Context; hub *eventhub.Hub; err error)\n" +
		"func _() error {" + statements + strings.Repeat("}\n", depth) + "return nil }"
	return errors.Join(err, c.check(true, append(declarations, body)...))
}

func (c *checker) check(allowUnused bool, sources ...string) (err error) {
	var files []*ast.File
	for _, source := range sources {
		file, err := parser.ParseFile(c.files, "", source, 0)
		if err != nil {
			return err
		}
		files = append(files, file)
	}
	config := types.Config{Importer: c.importer, Error: func(found error) {
		if !allowUnused || !strings.Contains(found.Error(), "and not used") {
			err = errors.Join(err, found)
		}
	}}
	_, _ = config.Check("p", c.files, files, nil) // Error has seen it
	return err
}
