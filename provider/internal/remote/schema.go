package remote

import (
	"cmp"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/provider/internal/jsontext"
)

var noInput = jsontext.Parse(`{"type":"object","properties":{}}`)

// ToolSchema returns the tool's schema. An object always has "properties", without
// which OpenAI refuses it.
func ToolSchema(tool provider.Tool) eventhub.Value {
	schema, _ := jsontext.ObjectOf(cmp.Or(tool.Schema, noInput))
	if HasType(schema, "object") && schema.Get("properties").IsZero() {
		schema.Set("properties", eventhub.ValueOf(struct{}{}))
	}
	return eventhub.ValueOf(schema)
}

// HasType reports whether a schema names that type, alone or among others.
func HasType(schema jsontext.Object, name string) bool {
	return strings.Contains(schema.Get("type").String(), `"`+name+`"`)
}

// AskForSchema returns the system prompt with the output schema in it, for when
// the server cannot enforce that.
func AskForSchema(request provider.Request) string {
	return strings.TrimSpace(request.System + "\n\nGive your final answer as JSON alone, with no code fence and no other text. " +
		"It must match this JSON Schema:\n" + request.OutputSchema.String())
}

// MapSubschemas returns the value of a schema's keyword with change applied to the
// schemas directly in it. It stops at the first that change reports false for.
func MapSubschemas(keyword jsontext.Member, change func(eventhub.Value) (eventhub.Value, bool)) (_ eventhub.Value, ok bool) {
	switch keyword.Name {
	case "items":
		return change(keyword.Value)
	case "properties", "$defs", "definitions":
		var members jsontext.Object
		members, ok = jsontext.ObjectOf(keyword.Value)
		for i := 0; ok && i < len(members); i++ {
			members[i].Value, ok = change(members[i].Value)
		}
		return eventhub.ValueOf(members), ok
	case "anyOf", "allOf", "oneOf":
		var list []eventhub.Value
		ok = keyword.Value.Decode(&list) == nil
		for i := 0; ok && i < len(list); i++ {
			list[i], ok = change(list[i])
		}
		return eventhub.ValueOf(list), ok
	}
	return keyword.Value, true
}
