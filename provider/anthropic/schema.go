package anthropic

import (
	"slices"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider/internal/jsontext"
	"github.com/eventhub-go/eventhub/provider/internal/remote"
)

// The keywords and string formats that structured output supports. The API refuses a
// schema with any other.
var (
	supportedKeywords = []string{
		"type", "title", "description", "enum", "const", "properties", "required", "additionalProperties",
		"items", "anyOf", "allOf", "$ref", "$defs", "definitions",
	}
	supportedFormats = []string{
		"date-time", "time", "date", "duration", "email", "hostname", "uri", "ipv4", "ipv6", "uuid",
	}
)

// toEnforceable returns schema in a form that the API can enforce. Its objects allow no
// further properties, and the constraints that the API lacks are moved into descriptions,
// where the model can still read them.
//
// It reports false for a schema whose meaning this would spoil: one with a map in it, or
// with a value that may have any type.
func toEnforceable(schema eventhub.Value) (eventhub.Value, bool) {
	keywords, _ := jsontext.ObjectOf(schema)
	if !remote.HasAnyKeyword(keywords, "type", "enum", "const", "$ref", "anyOf", "allOf") {
		return schema, false
	}
	if remote.HasType(keywords, "object") {
		if isMap(keywords) {
			return schema, false
		}
		keywords.Set("additionalProperties", eventhub.ValueOf(false))
	}

	var kept, unsupported jsontext.Object
	for _, keyword := range keywords {
		if keyword.Name == "$schema" || keyword.Name == "$id" {
			continue // these constrain nothing, so the model need not read them
		}
		if !isSupported(keyword) {
			unsupported = append(unsupported, keyword)
			continue
		}
		value, ok := remote.MapSubschemas(keyword, toEnforceable)
		if !ok {
			return schema, false
		}
		kept = append(kept, jsontext.Member{Name: keyword.Name, Value: value})
	}
	if len(unsupported) > 0 {
		kept.Set("description", describeConstraints(kept.Get("description"), unsupported))
	}
	return eventhub.ValueOf(kept), true
}

// isMap reports whether the schema of an object is meant for properties that it does not
// name: it allows them in so many words, or it has no "properties" and does not forbid them.
func isMap(object jsontext.Object) bool {
	additional := object.Get("additionalProperties")
	if additional.IsZero() {
		return object.Get("properties").IsZero()
	}
	return additional != eventhub.ValueOf(false)
}

// isSupported reports whether the API accepts the keyword with that value.
func isSupported(keyword jsontext.Member) bool {
	switch keyword.Name {
	case "format":
		return slices.Contains(supportedFormats, jsontext.Plain(keyword.Value))
	case "minItems":
		return keyword.Value.String() == "0" || keyword.Value.String() == "1"
	default:
		return slices.Contains(supportedKeywords, keyword.Name)
	}
}

// describeConstraints returns a description with the JSON of the constraints added to it.
func describeConstraints(description eventhub.Value, constraints jsontext.Object) eventhub.Value {
	var text string
	_ = description.Decode(&text) // a description that is not a string is replaced
	text += " Constraints: " + eventhub.ValueOf(constraints).String()
	return eventhub.ValueOf(strings.TrimSpace(text))
}
