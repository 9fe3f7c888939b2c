package api

import (
	"fmt"
	"go/types"
	"reflect"
	"strings"
)

// lister states what a package exports, so that a compatible change only adds facts
// and any other takes one away.
type lister struct {
	pkg   *types.Package
	facts []string
}

func factsOf(pkg *types.Package) []string {
	l := &lister{pkg: pkg}
	for _, name := range pkg.Scope().Names() {
		object := pkg.Scope().Lookup(name)
		if !object.Exported() {
			continue
		}
		switch object := object.(type) {
		case *types.Const:
			l.add(name, "const %s = %s", l.text(object.Type()), object.Val().ExactString())
		case *types.Var:
			l.add(name, "var %s", l.text(object.Type()))
		case *types.Func:
			l.add(name, "%s", l.text(object.Type()))
		case *types.TypeName:
			l.describe(name, object.Type())
		}
	}
	return l.facts
}

func (l *lister) add(name, format string, args ...any) {
	l.facts = append(l.facts, l.pkg.Name()+"."+name+": "+fmt.Sprintf(format, args...))
}

// describe looks through an alias, since the type behind it may be internal.
func (l *lister) describe(name string, typ types.Type) {
	declared := "type"
	if generic, ok := typ.(interface{ TypeParams() *types.TypeParamList }); ok {
		declared += l.typeParams(generic.TypeParams())
	}
	if alias, ok := typ.(*types.Alias); ok {
		l.add(name, "%s = %s", declared, l.text(alias.Rhs()))
	}
	switch under := typ.Underlying().(type) {
	case *types.Struct:
		l.add(name, "%s struct", declared)
		l.describeStruct(name, under)
	case *types.Interface:
		l.add(name, "%s interface%s", declared, mustImplement(under))
	default:
		l.add(name, "%s %s", declared, l.text(under))
	}
	for _, receiver := range []types.Type{typ, types.NewPointer(typ)} {
		for selection := range types.NewMethodSet(receiver).Methods() {
			method := selection.Obj()
			onValue := types.NewMethodSet(typ).Lookup(method.Pkg(), method.Name()) != nil
			switch {
			case !method.Exported():
			case receiver == typ:
				l.add(name+"."+method.Name(), "method %s", l.text(selection.Type()))
			case !onValue:
				l.add(name+"."+method.Name(), "pointer method %s", l.text(selection.Type()))
			}
		}
	}
}

func (l *lister) describeStruct(name string, fields *types.Struct) {
	for i := range fields.NumFields() {
		field := fields.Field(i)
		if !field.Exported() {
			continue
		}
		fact := "field " + l.text(field.Type())
		if field.Embedded() {
			fact = "embedded " + fact
		}
		if key, _, _ := strings.Cut(reflect.StructTag(fields.Tag(i)).Get("json"), ","); key != "" {
			fact += ", in JSON " + key
		}
		l.add(name+"."+field.Name(), "%s", fact)
	}
	if types.Comparable(fields) {
		l.add(name, "comparable")
	}
}

// mustImplement names all methods of an interface that users can implement, since one
// more would break them.
func mustImplement(methods *types.Interface) string {
	var names []string
	for method := range methods.Methods() {
		if !method.Exported() {
			return ", sealed"
		}
		names = append(names, method.Name())
	}
	return " {" + strings.Join(names, ", ") + "}"
}

// text spells a type without the names of parameters, which may change.
func (l *lister) text(typ types.Type) string {
	switch typ := typ.(type) {
	case *types.Signature:
		params, results := l.tuple(typ.Params()), l.tuple(typ.Results())
		if typ.Variadic() {
			params[len(params)-1] = "..." + strings.TrimPrefix(params[len(params)-1], "[]")
		}
		returns := strings.Join(results, ", ")
		if len(results) > 1 {
			returns = "(" + returns + ")"
		}
		return strings.TrimSpace("func" + l.typeParams(typ.TypeParams()) + "(" + strings.Join(params, ", ") + ") " + returns)
	case *types.Slice:
		return "[]" + l.text(typ.Elem())
	default:
		return types.TypeString(typ, func(pkg *types.Package) string {
			if pkg == l.pkg {
				return ""
			}
			return pkg.Name()
		})
	}
}

func (l *lister) tuple(tuple *types.Tuple) (texts []string) {
	for variable := range tuple.Variables() {
		texts = append(texts, l.text(variable.Type()))
	}
	return texts
}

func (l *lister) typeParams(list *types.TypeParamList) string {
	var texts []string
	for param := range list.TypeParams() {
		texts = append(texts, param.Obj().Name()+" "+l.text(param.Constraint()))
	}
	if texts == nil {
		return ""
	}
	return "[" + strings.Join(texts, ", ") + "]"
}
