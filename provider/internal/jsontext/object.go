package jsontext

import (
	"slices"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/wire/jsonwire"
)

// Object is a JSON object that keeps the order of its members, which in a schema
// is the order in which a model writes them.
type Object []Member

// Member is a name with its value.
type Member struct {
	Name  string
	Value eventhub.Value
}

// EmptyObject is {}, the input of a tool call that has no arguments.
var EmptyObject = eventhub.ValueOf(struct{}{})

// ObjectOf returns the members of v, and whether v is an object. Anything else has
// no members, so a caller that only looks members up may ignore the second result.
func ObjectOf(v eventhub.Value) (Object, bool) {
	text := v.String()
	anyDepth := len(text) // a Value has passed its own limit on nesting
	members, err := jsonwire.Members(nil, text, anyDepth)
	var object Object
	for _, m := range members {
		object = append(object, Member{Name: m.Key, Value: Parse(m.Raw)})
	}
	return object, err == nil
}

// index returns the place of the first member with that name, or -1.
func (o Object) index(name string) int {
	return slices.IndexFunc(o, func(m Member) bool { return m.Name == name })
}

// Get returns the value of a member, or null if there is no such member.
func (o Object) Get(name string) eventhub.Value {
	if i := o.index(name); i >= 0 {
		return o[i].Value
	}
	return eventhub.Value{}
}

// Set replaces a member, or adds it at the end. A null value removes the member.
func (o *Object) Set(name string, v eventhub.Value) {
	i := o.index(name)
	exists := i >= 0
	switch {
	case exists && v.IsZero():
		*o = slices.Delete(*o, i, i+1)
	case exists:
		(*o)[i].Value = v
	case !v.IsZero():
		*o = append(*o, Member{Name: name, Value: v})
	}
}

// MarshalJSON implements [json.Marshaler].
func (o Object) MarshalJSON() ([]byte, error) {
	text := []byte{'{'}
	for i, m := range o {
		if err := m.Value.Err(); err != nil {
			return nil, err
		}
		if i > 0 {
			text = append(text, ',')
		}
		text = jsonwire.AppendString(text, m.Name)
		text = append(text, ':')
		text = append(text, m.Value.String()...)
	}
	return append(text, '}'), nil
}
