// Package apitest holds the routes of httpapi, and each group that is added to it,
// to the file httpapi/openapi.yaml.
//
// A group has a tag of its own in the file. Its tests call [Covers] once, and
// serve their handler through [Checked].
package apitest

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
	"github.com/eventhub-go/eventhub/internal/testkit/testenv"
)

var load = sync.OnceValues(func() (*openapi3.T, error) {
	spec, err := openapi3.NewLoader().LoadFromFile(filepath.Join(testenv.Root(), "httpapi", "openapi.yaml"))
	if err != nil {
		return nil, err
	}
	// The file leaves room for later fields, but today's must all be in it.
	for _, schema := range spec.Components.Schemas {
		if len(schema.Value.Properties) > 0 && schema.Value.AdditionalProperties == (openapi3.AdditionalProperties{}) {
			schema.Value.AdditionalProperties.Has = new(false)
		}
	}
	return spec, spec.Validate(context.Background())
})

// Spec returns the file, which must be valid OpenAPI.
func Spec(t testing.TB) *openapi3.T {
	t.Helper()
	spec, err := load()
	require.NoError(t, err)
	return spec
}

// Covers fails the test unless the operations with that tag are exactly routes, by
// method, path and action.
func Covers(t testing.TB, tag string, routes []httpapi.Route) {
	t.Helper()
	var served, described []string
	for _, route := range routes {
		served = append(served, fmt.Sprintln(route.Method, strings.ReplaceAll(route.Path, "...}", "}"), route.Action))
	}
	for path, item := range Spec(t).Paths.Map() {
		for method, operation := range item.Operations() {
			if slices.Contains(operation.Tags, tag) {
				described = append(described, fmt.Sprintln(method, path, operation.Extensions["x-action"]))
			}
		}
	}
	assert.ElementsMatch(t, served, described, "A is what is served, B what openapi.yaml describes")
}

// Fits fails the test unless text is JSON that fits the schema with that name.
func Fits(t testing.TB, schema string, text []byte) {
	t.Helper()
	assert.NoError(t, fits(Spec(t).Components.Schemas[schema], text))
}

func fits(schema *openapi3.SchemaRef, text []byte) error {
	var value any
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	if err := decoder.Decode(&value); err != nil {
		return err
	}
	return schema.Value.VisitJSON(value)
}

// Checked returns handler, which must get its paths without a prefix, with a check
// of each request to an operation in the file. The status, content type and JSON of
// the answer must be described, and so must the query parameters and JSON of a
// request that succeeds.
func Checked(t testing.TB, handler http.Handler) http.Handler {
	spec := Spec(t)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		operation := find(spec, r)
		if operation == nil {
			handler.ServeHTTP(w, r)
			return
		}
		var sent bytes.Buffer
		r = r.Clone(r.Context())
		r.Body = io.NopCloser(io.TeeReader(r.Body, &sent))
		answer := &recorder{ResponseWriter: w, status: http.StatusOK}
		handler.ServeHTTP(answer, r)
		err := checkAnswer(operation, answer)
		if err == nil && answer.status < http.StatusMultipleChoices {
			err = checkRequest(operation, r, sent.Bytes())
		}
		assert.NoError(t, err, "%s %s differs from openapi.yaml", r.Method, r.URL)
	})
}

func find(spec *openapi3.T, r *http.Request) *openapi3.Operation {
	for _, path := range spec.Paths.InMatchingOrder() {
		if slices.EqualFunc(strings.Split(path, "/"), strings.Split(r.URL.EscapedPath(), "/"), func(want, got string) bool {
			return want == got || strings.HasPrefix(want, "{") && got != ""
		}) {
			return spec.Paths.Value(path).Operations()[r.Method]
		}
	}
	return nil
}

func checkRequest(operation *openapi3.Operation, r *http.Request, body []byte) error {
	for name := range r.URL.Query() {
		if operation.Parameters.GetByInAndName("query", name) == nil {
			return fmt.Errorf("the parameter %q is not described", name)
		}
	}
	if len(body) == 0 {
		return nil
	}
	if operation.RequestBody == nil {
		return errors.New("the body of the request is not described")
	}
	return checkBody(operation.RequestBody.Value.Content, r.Header, body)
}

func checkAnswer(operation *openapi3.Operation, answer *recorder) error {
	described := cmp.Or(operation.Responses.Status(answer.status), operation.Responses.Default())
	switch {
	case described == nil:
		return fmt.Errorf("the status %d is not described", answer.status)
	case len(described.Value.Content) == 0 && answer.body.Len() == 0:
		return nil
	}
	return checkBody(described.Value.Content, answer.Header(), answer.body.Bytes())
}

func checkBody(content openapi3.Content, header http.Header, body []byte) error {
	media := httpio.MediaType(header)
	described := content.Get(media)
	switch {
	case described == nil:
		return fmt.Errorf("the content type %q is not described", media)
	case strings.HasSuffix(media, "json"):
		return fits(described.Schema, body)
	}
	return nil
}

// recorder keeps a copy of any answer but a stream.
type recorder struct {
	http.ResponseWriter
	status int
	body   bytes.Buffer
}

func (r *recorder) WriteHeader(status int) {
	r.status = status
	r.ResponseWriter.WriteHeader(status)
}

func (r *recorder) Write(p []byte) (int, error) {
	if r.Header().Get("Content-Type") != "text/event-stream" {
		r.body.Write(p)
	}
	return r.ResponseWriter.Write(p)
}

func (r *recorder) Unwrap() http.ResponseWriter { return r.ResponseWriter }
