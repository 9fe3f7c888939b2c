package jsontext

import (
	"slices"
	"strings"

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

// ObjectOf returns the members of v, and whether it is an object.
func ObjectOf(v eventhub.Value) (o Object, ok bool) {
	members, err := jsonwire.Members(nil, v.String(), len(v.String()))
	for _, m := range members {
		o = append(o, Member{m.Key, Parse(m.Raw)})
	}
	return o, err == nil
}

func (o Object) index(name string) int {
	return slices.IndexFunc(o, func(m Member) bool { return m.Name == name })
}

// Get returns the value of a member, or null.
func (o Object) Get(name string) eventhub.Value {
	if i := o.index(name); i >= 0 {
		return o[i].Value
	}
	return eventhub.Value{}
}

// Set replaces or adds a member. Null removes it.
func (o *Object) Set(name string, v eventhub.Value) {
	switch i := o.index(name); {
	case i < 0 && !v.IsZero():
		*o = append(*o, Member{name, v})
	case i >= 0 && v.IsZero():
		*o = slices.Delete(*o, i, i+1)
	case i >= 0:
		(*o)[i].Value = v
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
		text = append(append(jsonwire.AppendString(text, m.Name), ':'), m.Value.String()...)
	}
	return append(text, '}'), nil
}

// Plain returns the text of a JSON string, and the JSON of anything else.
func Plain(v eventhub.Value) string {
	if strings.HasPrefix(v.String(), `"`) {
		return jsonwire.Unquote(v.String())
	}
	return Respell(v).String()
}
