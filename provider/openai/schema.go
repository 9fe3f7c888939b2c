package openai

import (
	"cmp"
	"slices"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider/internal/jsontext"
	"github.com/eventhub-go/eventhub/provider/internal/remote"
)

// strictKeywords are those that strict mode supports.
var strictKeywords = strings.Fields(`$schema $ref $defs definitions type title description enum const anyOf properties required
	additionalProperties items minItems maxItems pattern format minimum maximum exclusiveMinimum exclusiveMaximum multipleOf`)

// isObject reports whether schema is fit to be the root of a response format.
func isObject(schema eventhub.Value) bool {
	keywords, _ := jsontext.ObjectOf(schema)
	return keywords.Get("type") == eventhub.ValueOf("object")
}

// isStrict reports whether OpenAI can enforce schema as it is: every value has a
// type, and every object is closed and requires all its properties.
func isStrict(schema eventhub.Value) bool {
	keywords, _ := jsontext.ObjectOf(schema)
	if cmp.Or(keywords.Get("type"), keywords.Get("$ref"), keywords.Get("anyOf")).IsZero() {
		return false
	}
	if remote.HasType(keywords, "object") {
		var required []string
		properties, _ := jsontext.ObjectOf(keywords.Get("properties"))
		if keywords.Get("required").Decode(&required) != nil || keywords.Get("additionalProperties") != eventhub.ValueOf(false) ||
			slices.ContainsFunc(properties, func(p jsontext.Member) bool { return !slices.Contains(required, p.Name) }) {
			return false
		}
	}
	return !slices.ContainsFunc(keywords, func(keyword jsontext.Member) bool {
		_, ok := remote.MapSubschemas(keyword, func(inner eventhub.Value) (eventhub.Value, bool) { return inner, isStrict(inner) })
		return !ok || !slices.Contains(strictKeywords, keyword.Name)
	})
}
