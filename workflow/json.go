package workflow

import (
	"encoding"
	"encoding/json"
	"fmt"
	"reflect"

	"github.com/eventhub-go/eventhub"
)

// decode returns value as a T. Beside an error it returns as much as did decode.
func decode[T any](value eventhub.Value) (T, error) {
	var typed T
	err := value.Decode(&typed)
	return typed, err
}

// rawValue returns the value that a JSON text stands for.
func rawValue(text string) eventhub.Value { return eventhub.ValueOf(json.RawMessage(text)) }

// checkStorable refuses a type that would not come back whole from JSON. The error
// calls the type by its role, such as "state".
func checkStorable[T any](role string) error {
	if err := checkType(reflect.TypeFor[T](), map[reflect.Type]bool{}); err != nil {
		return fmt.Errorf("the %s is stored as JSON, but %w", role, err)
	}
	return nil
}

// checkType returns the first reason why JSON would lose part of a value of type t.
// Seen has the types that were reached before, which ends the walk of a recursive one.
func checkType(t reflect.Type, seen map[reflect.Type]bool) error {
	if seen[t] || decodesItself(t) {
		return nil
	}
	seen[t] = true
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Array, reflect.Map:
		return checkType(t.Elem(), seen)
	case reflect.Struct:
		return checkFields(t, seen)
	case reflect.Interface:
		if t.NumMethod() > 0 {
			return fmt.Errorf("the interface %s cannot be decoded", t)
		}
	case reflect.Chan, reflect.Func, reflect.Complex64, reflect.Complex128, reflect.UnsafePointer:
		return fmt.Errorf("a %s cannot be encoded", t)
	default:
	}
	return nil
}

// checkFields is [checkType] for a struct.
func checkFields(t reflect.Type, seen map[reflect.Type]bool) error {
	for field := range t.Fields() {
		if field.Tag.Get("json") == "-" || field.Name == "_" {
			continue
		}
		// JSON keeps the exported fields of an embedded struct, whatever its name.
		embedsStruct := field.Anonymous && field.Type.Kind() == reflect.Struct
		if !field.IsExported() && !embedsStruct {
			return fmt.Errorf("the field %s of %s is not exported", field.Name, t)
		}
		if err := checkType(field.Type, seen); err != nil {
			return err
		}
	}
	return nil
}

// decodesItself reports whether t has its own way to be read from JSON.
func decodesItself(t reflect.Type) bool {
	pointer := reflect.PointerTo(t)
	return pointer.Implements(reflect.TypeFor[json.Unmarshaler]()) ||
		pointer.Implements(reflect.TypeFor[encoding.TextUnmarshaler]())
}
