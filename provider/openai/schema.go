package openai

import (
	"slices"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider/internal/jsontext"
	"github.com/eventhub-go/eventhub/provider/internal/remote"
)

// strictKeywords are the keywords that OpenAI's strict mode supports.
var strictKeywords = []string{
	"$schema", "$ref", "$defs", "definitions", "type", "title", "description", "enum", "const", "anyOf",
	"properties", "required", "additionalProperties", "items", "minItems", "maxItems", "pattern", "format",
	"minimum", "maximum", "exclusiveMinimum", "exclusiveMaximum", "multipleOf",
}

// isObject reports whether schema describes an object, as the root of a response format must.
func isObject(schema eventhub.Value) bool {
	keywords, _ := jsontext.ObjectOf(schema)
	return keywords.Get("type") == eventhub.ValueOf("object")
}

// isStrict reports whether OpenAI can enforce schema as it is. At every level, the value
// must have a type, an object must be strict, and only supported keywords may appear.
func isStrict(schema eventhub.Value) bool {
	keywords, _ := jsontext.ObjectOf(schema)
	if !remote.HasAnyKeyword(keywords, "type", "$ref", "anyOf") {
		return false
	}
	if remote.HasType(keywords, "object") && !isStrictObject(keywords) {
		return false
	}
	for _, keyword := range keywords {
		if !slices.Contains(strictKeywords, keyword.Name) {
			return false
		}
		if _, allStrict := remote.MapSubschemas(keyword, keepIfStrict); !allStrict {
			return false
		}
	}
	return true
}

// keepIfStrict is a [remote.SchemaFunc] that changes nothing, and rejects what is not strict.
func keepIfStrict(schema eventhub.Value) (eventhub.Value, bool) {
	return schema, isStrict(schema)
}

// isStrictObject reports whether the schema of an object requires all its properties,
// and allows no others.
func isStrictObject(object jsontext.Object) bool {
	if object.Get("additionalProperties") != eventhub.ValueOf(false) {
		return false
	}
	var required []string
	if err := object.Get("required").Decode(&required); err != nil {
		return false
	}
	properties, _ := jsontext.ObjectOf(object.Get("properties"))
	for _, property := range properties {
		if !slices.Contains(required, property.Name) {
			return false
		}
	}
	return true
}
