package remote

import (
	"cmp"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/provider/internal/jsontext"
)

// noInputSchema is the schema of a tool that has none of its own.
var noInputSchema = jsontext.Parse(`{"type":"object","properties":{}}`)

// ToolSchema returns the schema to send for a tool. The schema of an object always has
// "properties", without which OpenAI refuses it.
func ToolSchema(tool provider.Tool) eventhub.Value {
	schema, _ := jsontext.ObjectOf(cmp.Or(tool.Schema, noInputSchema))
	if HasType(schema, "object") && schema.Get("properties").IsZero() {
		schema.Set("properties", jsontext.EmptyObject)
	}
	return eventhub.ValueOf(schema)
}

// HasType reports whether a schema names that type, alone or in a list of types.
func HasType(schema jsontext.Object, name string) bool {
	return strings.Contains(schema.Get("type").String(), `"`+name+`"`)
}

// HasAnyKeyword reports whether a schema has at least one of the keywords.
func HasAnyKeyword(schema jsontext.Object, names ...string) bool {
	for _, name := range names {
		if !schema.Get(name).IsZero() {
			return true
		}
	}
	return false
}

// SystemWithSchema returns the system prompt with a request to follow the output schema.
// It is the fallback for a schema that the server cannot enforce.
func SystemWithSchema(request provider.Request) string {
	const instruction = "Give your final answer as JSON alone, with no code fence and no other text. " +
		"It must match this JSON Schema:\n"
	return strings.TrimSpace(request.System + "\n\n" + instruction + request.OutputSchema.String())
}

// SchemaFunc returns what a schema is to be replaced by, or false to reject the schema.
type SchemaFunc func(schema eventhub.Value) (eventhub.Value, bool)

// MapSubschemas returns the value of a keyword with change applied to the schemas that
// are directly in it. A keyword that holds no schemas keeps its value. The result is
// false if change rejects a schema, or if the value has the wrong form for the keyword.
func MapSubschemas(keyword jsontext.Member, change SchemaFunc) (eventhub.Value, bool) {
	switch keyword.Name {
	case "items":
		return change(keyword.Value)
	case "properties", "$defs", "definitions":
		return mapSchemaObject(keyword.Value, change)
	case "anyOf", "allOf", "oneOf":
		return mapSchemaList(keyword.Value, change)
	default:
		return keyword.Value, true
	}
}

// mapSchemaObject applies change to each member of an object of schemas.
func mapSchemaObject(object eventhub.Value, change SchemaFunc) (eventhub.Value, bool) {
	members, isObject := jsontext.ObjectOf(object)
	if !isObject {
		return eventhub.Value{}, false
	}
	for i, member := range members {
		changed, ok := change(member.Value)
		if !ok {
			return eventhub.Value{}, false
		}
		members[i].Value = changed
	}
	return eventhub.ValueOf(members), true
}

// mapSchemaList applies change to each element of a list of schemas.
func mapSchemaList(list eventhub.Value, change SchemaFunc) (eventhub.Value, bool) {
	var schemas []eventhub.Value
	if err := list.Decode(&schemas); err != nil {
		return eventhub.Value{}, false
	}
	for i, schema := range schemas {
		changed, ok := change(schema)
		if !ok {
			return eventhub.Value{}, false
		}
		schemas[i] = changed
	}
	return eventhub.ValueOf(schemas), true
}
