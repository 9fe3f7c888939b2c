package apitest

import (
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/google/jsonschema-go/jsonschema"
	"github.com/stretchr/testify/assert/yaml"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub/internal/testkit/testenv"
)

// Document is the part of openapi.yaml that tests use. Its references to parameters
// and responses are resolved. All tests share one Document, so none may change it.
type Document struct {
	Paths      map[string]Path `json:"paths"`
	Components Components      `json:"components"`
}

// Components holds, by name, what the operations refer to.
type Components struct {
	Parameters map[string]Parameter `json:"parameters"`
	Responses  map[string]Body      `json:"responses"`
	// Schemas are in OpenAPI's dialect, as the file has them.
	Schemas map[string]*jsonschema.Schema `json:"schemas"`
}

// Path holds the operations of one path by their method, in capitals.
type Path map[string]*Operation

// Operation describes one route.
type Operation struct {
	Tags   []string `json:"tags"`
	Action string   `json:"x-action"`
	// Parameters leaves out those that the file lists once for the whole path.
	Parameters  []Parameter `json:"parameters"`
	RequestBody *Body       `json:"requestBody"`
	// Responses has keys such as "200", "5XX" and "default".
	Responses map[string]Body `json:"responses"`
}

// Parameter describes a value in the query, the path or a header.
type Parameter struct {
	Ref  string `json:"$ref"`
	Name string `json:"name"`
	In   string `json:"in"`
}

// Body describes the body of a request or a response.
type Body struct {
	Ref string `json:"$ref"`
	// Content is keyed by media type. It is empty if there is no body.
	Content map[string]Content `json:"content"`
}

// Content describes a body of one media type.
type Content struct {
	Schema *jsonschema.Schema `json:"schema"`
}

// Spec returns the contents of httpapi/openapi.yaml.
func Spec(t testing.TB) *Document {
	t.Helper()
	spec, err := loadOnce()
	require.NoError(t, err)
	return spec
}

var loadOnce = sync.OnceValues(load)

func load() (*Document, error) {
	text, err := os.ReadFile(filepath.Join(testenv.Root(), "httpapi", "openapi.yaml"))
	if err != nil {
		return nil, err
	}
	// A jsonschema.Schema can only be decoded from JSON.
	var tree any
	if err := yaml.Unmarshal(text, &tree); err != nil {
		return nil, err
	}
	asJSON, err := json.Marshal(tree)
	if err != nil {
		return nil, err
	}
	var spec Document
	if err := json.Unmarshal(asJSON, &spec); err != nil {
		return nil, err
	}

	for path, operations := range spec.Paths {
		for method, operation := range operations {
			if err := spec.Components.resolve(operation); err != nil {
				return nil, fmt.Errorf("%s %s: %w", method, path, err)
			}
		}
	}
	return &spec, nil
}

// UnmarshalJSON keeps the operations of a path, and drops its other members.
func (p *Path) UnmarshalJSON(text []byte) error {
	var members map[string]json.RawMessage
	if err := json.Unmarshal(text, &members); err != nil {
		return err
	}
	*p = Path{}
	for _, method := range []string{"get", "put", "post", "delete", "options", "head", "patch", "trace"} {
		member, present := members[method]
		if !present {
			continue
		}
		var operation Operation
		if err := json.Unmarshal(member, &operation); err != nil {
			return err
		}
		(*p)[strings.ToUpper(method)] = &operation
	}
	return nil
}

// resolve replaces the operation's references to parameters and responses by the
// components that they name.
func (c Components) resolve(operation *Operation) error {
	for i, parameter := range operation.Parameters {
		if parameter.Ref == "" {
			continue
		}
		named, found := c.Parameters[strings.TrimPrefix(parameter.Ref, "#/components/parameters/")]
		if !found {
			return fmt.Errorf("there is no parameter %q", parameter.Ref)
		}
		operation.Parameters[i] = named
	}
	for status, response := range operation.Responses {
		if response.Ref == "" {
			continue
		}
		named, found := c.Responses[strings.TrimPrefix(response.Ref, "#/components/responses/")]
		if !found {
			return fmt.Errorf("there is no response %q", response.Ref)
		}
		operation.Responses[status] = named
	}
	return nil
}

// TypeOf returns the type of a schema in the file, or of the schema that it refers
// to. It is empty for a schema that takes any JSON.
func (d *Document) TypeOf(schema *jsonschema.Schema) string {
	if named, found := d.Components.Schemas[strings.TrimPrefix(schema.Ref, schemaRefPrefix)]; found {
		return d.TypeOf(named)
	}
	return schema.Type
}

// operationOf returns the operation that describes r, or nil. Of the paths that
// fit, the one with the fewest wildcards counts.
func (d *Document) operationOf(r *http.Request) *Operation {
	templates := slices.Sorted(maps.Keys(d.Paths))
	slices.SortStableFunc(templates, func(a, b string) int {
		return strings.Count(a, "{") - strings.Count(b, "{")
	})
	segments := strings.Split(r.URL.EscapedPath(), "/")
	for _, template := range templates {
		if slices.EqualFunc(strings.Split(template, "/"), segments, segmentFits) {
			return d.Paths[template][r.Method]
		}
	}
	return nil
}

func segmentFits(template, segment string) bool {
	if strings.HasPrefix(template, "{") {
		return segment != ""
	}
	return segment == template
}

func (o *Operation) hasQueryParameter(name string) bool {
	return slices.ContainsFunc(o.Parameters, func(p Parameter) bool {
		return p.In == "query" && p.Name == name
	})
}

// response returns the most specific description of an answer with that status.
func (o *Operation) response(status int) (Body, bool) {
	code := strconv.Itoa(status)
	for _, key := range []string{code, code[:1] + "XX", "default"} {
		if response, found := o.Responses[key]; found {
			return response, true
		}
	}
	return Body{}, false
}
