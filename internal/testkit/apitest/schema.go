package apitest

import (
	"bytes"
	"encoding/json"
	"errors"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"

	"github.com/google/jsonschema-go/jsonschema"
)

// schemaRefPrefix starts a reference to one of the file's named schemas.
const schemaRefPrefix = "#/components/schemas/"

// validate returns an error unless text is JSON that fits one of the file's schemas.
func (d *Document) validate(schema *jsonschema.Schema, text []byte) error {
	if schema == nil {
		return errors.New("the schema is not described")
	}
	validator, err := d.validator(schema)
	if err != nil {
		return err
	}
	var value any
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	if err := decoder.Decode(&value); err != nil {
		return err
	}
	return validator.Validate(convertNumbers(value))
}

// validators keeps what [Document.validator] has compiled, since a test may check
// thousands of events against one schema.
var validators = struct {
	mu       sync.Mutex
	bySchema map[*jsonschema.Schema]*jsonschema.Resolved
}{bySchema: map[*jsonschema.Schema]*jsonschema.Resolved{}}

// validator compiles one of the file's schemas, with all that it may refer to.
func (d *Document) validator(schema *jsonschema.Schema) (*jsonschema.Resolved, error) {
	validators.mu.Lock()
	defer validators.mu.Unlock()
	if validator, found := validators.bySchema[schema]; found {
		return validator, nil
	}

	root := schema.CloneSchemas()
	translate(root)
	root.Defs = map[string]*jsonschema.Schema{}
	for name, named := range d.Components.Schemas {
		root.Defs[name] = named.CloneSchemas()
		translate(root.Defs[name])
	}
	validator, err := root.Resolve(nil)
	if err != nil {
		return nil, err
	}
	validators.bySchema[schema] = validator
	return validator, nil
}

// translate rewrites a schema, and those inside it, from the dialect of OpenAPI 3.0
// to JSON Schema.
func translate(schema *jsonschema.Schema) {
	if schema == nil {
		return
	}
	if name, isRef := strings.CutPrefix(schema.Ref, schemaRefPrefix); isRef {
		schema.Ref = "#/$defs/" + name
		return
	}
	inner := slices.Concat(
		slices.Collect(maps.Values(schema.Properties)),
		[]*jsonschema.Schema{schema.Items, schema.AdditionalProperties},
		schema.AllOf, schema.AnyOf, schema.OneOf,
	)
	for _, each := range inner {
		translate(each)
	}
	translateNullable(schema)
	translateFormat(schema)

	// The file leaves room for later fields, but today's must all be in it.
	if len(schema.Properties) > 0 && schema.AdditionalProperties == nil {
		nothing := &jsonschema.Schema{Not: &jsonschema.Schema{}}
		schema.AdditionalProperties = nothing
	}
}

// translateNullable lets a schema take null only if it says "nullable". In OpenAPI
// that also holds for a schema without a type.
func translateNullable(schema *jsonschema.Schema) {
	nullable, _ := schema.Extra["nullable"].(bool)
	switch {
	case nullable && schema.Type != "":
		schema.Types = []string{schema.Type, "null"}
		schema.Type = ""
	case !nullable && schema.Type == "" && schema.Not == nil:
		schema.Not = &jsonschema.Schema{Type: "null"}
	}
}

// The parts of an RFC 3339 time, as regular expressions.
const (
	commonDay = `(0[1-9]|1[0-2])-(0[1-9]|1\d|2[0-8])|(0[13-9]|1[0-2])-(29|30)|(0[13578]|1[02])-31`
	leapYear  = `\d\d(0[48]|[2468][048]|[13579][26])|([02468][048]|[13579][26])00`
	date      = `(\d{4}-(` + commonDay + `)|(` + leapYear + `)-02-29)`
	clock     = `([01]\d|2[0-3]):[0-5]\d`
	dateTime  = date + `T` + clock + `:([0-5]\d|60)(\.\d+)?(Z|[+-]` + clock + `)`
)

// translateFormat spells out the formats that are checked. To JSON Schema a format
// is only a remark.
func translateFormat(schema *jsonschema.Schema) {
	var rule *jsonschema.Schema
	switch schema.Format {
	case "date-time":
		rule = &jsonschema.Schema{Pattern: "^" + dateTime + "$"}
	case "int64":
		limit := -float64(math.MinInt64) // unlike math.MaxInt64, it is exact as a float64
		rule = &jsonschema.Schema{Minimum: new(-limit), ExclusiveMaximum: &limit}
	default:
		return
	}
	schema.AllOf = append(slices.Clone(schema.AllOf), rule)
}

// convertNumbers replaces each [json.Number] in value, which the validator would
// take for a string. Whole numbers stay exact as far as an int64 reaches.
func convertNumbers(value any) any {
	switch value := value.(type) {
	case json.Number:
		if whole, err := value.Int64(); err == nil {
			return whole
		}
		number, _ := value.Float64() // one that is out of range comes back as infinity
		return number
	case []any:
		for i, item := range value {
			value[i] = convertNumbers(item)
		}
	case map[string]any:
		for name, member := range value {
			value[name] = convertNumbers(member)
		}
	}
	return value
}
