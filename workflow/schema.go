package workflow

import (
	"encoding/json"
	"fmt"
	"reflect"

	"github.com/google/jsonschema-go/jsonschema"

	"github.com/eventhub-go/eventhub"
)

// typeSchema is the JSON Schema of a type that a model is to write: an agent's output
// or a tool's input.
type typeSchema[T any] struct {
	// encoded goes into requests, and so into their hashes.
	encoded   eventhub.Value
	validator *jsonschema.Resolved
	// wrapped is true if the schema is that of a [wrapper] of T.
	wrapped bool
}

// wrapper makes an object of a type that is not one, since models write only objects.
type wrapper[T any] struct {
	Value T `json:"value"`
}

// schemaOptions gives the schemas of types whose JSON is not what their Go kind suggests.
var schemaOptions = &jsonschema.ForOptions{TypeSchemas: map[reflect.Type]*jsonschema.Schema{
	reflect.TypeFor[json.RawMessage](): {},
	reflect.TypeFor[eventhub.Value]():  {},
	reflect.TypeFor[json.Number]():     {Type: "number"},
	reflect.TypeFor[[]byte]():          {Type: "string", ContentEncoding: "base64"},
	reflect.TypeFor[eventhub.ID]():     {Type: "string", Format: "uuid"},
}}

// schemaOf derives the schema of T.
func schemaOf[T any]() (typeSchema[T], error) {
	schema, err := jsonschema.For[T](schemaOptions)
	if err != nil {
		return typeSchema[T]{}, err
	}
	wrapped := schema.Type != "object"
	if wrapped {
		schema, err = jsonschema.For[wrapper[T]](schemaOptions)
		if err != nil {
			return typeSchema[T]{}, err
		}
	}
	encoded := eventhub.ValueOf(schema)
	validator, err := schema.Resolve(nil)
	if err != nil {
		return typeSchema[T]{}, err
	}
	return typeSchema[T]{encoded: encoded, validator: validator, wrapped: wrapped}, nil
}

// parse checks text against the schema and decodes it. The model is shown the error.
func (s typeSchema[T]) parse(text string) (T, error) {
	var (
		none    T
		untyped any
	)
	if err := json.Unmarshal([]byte(text), &untyped); err != nil {
		return none, fmt.Errorf("not JSON: %w", err)
	}
	if err := s.validator.Validate(untyped); err != nil {
		return none, err
	}
	if !s.wrapped {
		return decode[T](rawValue(text))
	}
	outer, err := decode[wrapper[T]](rawValue(text))
	return outer.Value, err
}
