package anthropic

import (
	"cmp"
	"slices"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider/internal/jsontext"
	"github.com/eventhub-go/eventhub/provider/internal/remote"
)

// What structured output supports. The API refuses a schema with anything else.
var (
	keywords = strings.Fields(`type title description enum const properties required additionalProperties items anyOf allOf $ref $defs definitions`)
	formats  = strings.Fields(`date-time time date duration email hostname uri ipv4 ipv6 uuid`)
)

// enforceable returns schema with its objects closed, and with the constraints
// that the API lacks moved into descriptions. It reports false for a schema that
// this would spoil: one with a map, or with a value of any type.
func enforceable(schema eventhub.Value) (eventhub.Value, bool) {
	all, _ := jsontext.ObjectOf(schema)
	if cmp.Or(all.Get("type"), all.Get("enum"), all.Get("const"), all.Get("$ref"), all.Get("anyOf"), all.Get("allOf")).IsZero() {
		return schema, false
	}
	if remote.HasType(all, "object") {
		others := all.Get("additionalProperties")
		if others != eventhub.ValueOf(false) && (!others.IsZero() || all.Get("properties").IsZero()) {
			return schema, false
		}
		all.Set("additionalProperties", eventhub.ValueOf(false))
	}
	var kept, moved jsontext.Object
	for _, keyword := range all {
		switch {
		case keyword.Name == "$schema" || keyword.Name == "$id":
		case supported(keyword):
			value, ok := remote.MapSubschemas(keyword, enforceable)
			if !ok {
				return schema, false
			}
			kept = append(kept, jsontext.Member{Name: keyword.Name, Value: value})
		default:
			moved = append(moved, keyword)
		}
	}
	if len(moved) > 0 {
		var description string
		_ = kept.Get("description").Decode(&description) // one that is no string is replaced
		kept.Set("description", eventhub.ValueOf(strings.TrimSpace(description+" Constraints: "+eventhub.ValueOf(moved).String())))
	}
	return eventhub.ValueOf(kept), true
}

func supported(keyword jsontext.Member) bool {
	switch keyword.Name {
	case "format":
		return slices.Contains(formats, jsontext.Plain(keyword.Value))
	case "minItems":
		return keyword.Value.String() == "0" || keyword.Value.String() == "1"
	}
	return slices.Contains(keywords, keyword.Name)
}
