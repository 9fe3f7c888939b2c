package workflow

import (
	"encoding"
	"encoding/json"
	"fmt"
	"reflect"

	"github.com/google/jsonschema-go/jsonschema"

	"github.com/eventhub-go/eventhub"
)

func decode[T any](value eventhub.Value) (typed T, err error) {
	err = value.Decode(&typed)
	return typed, err
}

// shape is the JSON Schema of a type that a model is to write. Models write only
// objects, so any other type goes in a member named "value".
type shape[T any] struct {
	schema   eventhub.Value
	resolved *jsonschema.Resolved
	wrapped  bool
}

type wrapper[T any] struct {
	Value T `json:"value"`
}

var schemaOptions = &jsonschema.ForOptions{TypeSchemas: map[reflect.Type]*jsonschema.Schema{
	reflect.TypeFor[json.RawMessage](): {},
	reflect.TypeFor[eventhub.Value]():  {},
	reflect.TypeFor[json.Number]():     {Type: "number"},
	reflect.TypeFor[[]byte]():          {Type: "string", ContentEncoding: "base64"},
	reflect.TypeFor[eventhub.ID]():     {Type: "string", Format: "uuid"},
}}

func shapeOf[T any]() (s shape[T], _ error) {
	schema, err := jsonschema.For[T](schemaOptions)
	if s.wrapped = err == nil && schema.Type != "object"; s.wrapped {
		schema, err = jsonschema.For[wrapper[T]](schemaOptions)
	}
	if err != nil {
		return s, err
	}
	s.schema = eventhub.ValueOf(schema)
	s.resolved, err = schema.Resolve(nil)
	return s, err
}

// read checks text against the schema and decodes it.
func (s shape[T]) read(text string) (typed T, _ error) {
	var loose any
	if err := json.Unmarshal([]byte(text), &loose); err != nil {
		return typed, fmt.Errorf("not JSON: %w", err)
	}
	if err := s.resolved.Validate(loose); err != nil {
		return typed, err
	}
	value := eventhub.ValueOf(json.RawMessage(text))
	if !s.wrapped {
		return decode[T](value)
	}
	inner, err := decode[wrapper[T]](value)
	return inner.Value, err
}

// checkStorable refuses a type that would not come back whole from JSON.
func checkStorable[T any](what string) error {
	if fault := unstorable(reflect.TypeFor[T](), map[reflect.Type]bool{}); fault != "" {
		return fmt.Errorf("the %s is stored as JSON, but %s", what, fault)
	}
	return nil
}

func unstorable(t reflect.Type, seen map[reflect.Type]bool) (fault string) {
	pointer := reflect.PointerTo(t)
	if seen[t] || pointer.Implements(reflect.TypeFor[json.Unmarshaler]()) || pointer.Implements(reflect.TypeFor[encoding.TextUnmarshaler]()) {
		return ""
	}
	switch seen[t] = true; t.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Array, reflect.Map:
		return unstorable(t.Elem(), seen)
	case reflect.Struct:
		for field := range t.Fields() {
			if field.Tag.Get("json") == "-" || field.Name == "_" {
				continue
			}
			if !field.IsExported() && (!field.Anonymous || field.Type.Kind() != reflect.Struct) {
				return fmt.Sprintf("the field %s of %s is not exported", field.Name, t)
			}
			if fault = unstorable(field.Type, seen); fault != "" {
				return fault
			}
		}
	case reflect.Interface:
		if t.NumMethod() > 0 {
			return fmt.Sprintf("the interface %s cannot be decoded", t)
		}
	case reflect.Chan, reflect.Func, reflect.Complex64, reflect.Complex128, reflect.UnsafePointer:
		return fmt.Sprintf("a %s cannot be encoded", t)
	default:
	}
	return ""
}

func isNil[T any](value T) bool {
	v := reflect.ValueOf(value)
	return !v.IsValid() || v.Kind() == reflect.Pointer && v.IsNil()
}
