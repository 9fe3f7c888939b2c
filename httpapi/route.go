package httpapi

import (
	"cmp"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/eventhub-go/eventhub/internal/base/invalid"
)

// Route is an addition to the API: see [Config.Routes]. It is subject to the same
// [Authorizer], origins and body limit as the built-in routes.
type Route struct {
	// Method is in capitals. A GET route also serves HEAD, and must change nothing.
	Method string
	// Path starts with a slash. A segment {name} stands for any one, and a last
	// segment {name...} for the rest; [http.Request.PathValue] returns them.
	//
	// {id} always names a session, which has passed [Grant.CheckSession] before
	// Handle runs.
	Path string
	// Action is what the Authorizer is asked for.
	Action Action
	// Unconfined refuses callers who are confined to a tenant or a session.
	Unconfined bool
	// Handle answers the request, and must keep to the grant: see [Grant.Confine].
	// The request's context has the grant's tenant and actor.
	//
	// An error that it returns before writing becomes a problem document: a
	// [*Problem] as it is, one of this package's or the hub's errors with the
	// status that fits, and any other as a 500 whose cause is only logged.
	Handle func(w http.ResponseWriter, r *http.Request, grant Grant) error

	// eventSource marks a route for clients that give up at any status but 200.
	eventSource bool
}

func (r *Route) namesSession() bool { return strings.Contains(r.Path, "{id}") }

// router is not an [http.ServeMux], which answers errors in plain text and
// redirects to paths that have lost their prefix.
type router []pattern // the more specific first

type pattern struct {
	Route
	segments []segment
}

type segment struct {
	kind segmentKind
	text string // or the wildcard's name
}

type segmentKind int

const (
	literalSegment segmentKind = iota
	anySegment
	restSegment
)

var (
	validMethod = regexp.MustCompile(`^[A-Z]+$`)
	validPath   = regexp.MustCompile(`^(/([^/{}]+|\{\w+\}))*/([^/{}]*|\{\w+(\.\.\.)?\})$`)
)

func newRouter(routes []Route) (router, error) {
	var patterns router
	for _, route := range routes {
		switch {
		case !validMethod.MatchString(route.Method) || route.Method == http.MethodOptions:
			return nil, invalid.Plain("httpapi: the route %q cannot have the method %q", route.Path, route.Method)
		case !validPath.MatchString(route.Path) || strings.HasSuffix(route.Path, "{id...}"):
			return nil, invalid.Plain(`httpapi: the route's path %q is not of the form "/sessions/{id}/notes"`, route.Path)
		case route.Action == "" || route.Handle == nil:
			return nil, invalid.Plain("httpapi: the route %s %s needs an Action and a Handle", route.Method, route.Path)
		}
		p := pattern{route, parsePath(route.Path)}
		i, taken := slices.BinarySearchFunc(patterns, p, comparePatterns)
		if taken {
			return nil, invalid.Plain("httpapi: the route %s %s is there twice", route.Method, route.Path)
		}
		patterns = slices.Insert(patterns, i, p)
	}
	return patterns, nil
}

func parsePath(path string) (segments []segment) {
	for text := range strings.SplitSeq(path[1:], "/") {
		s := segment{literalSegment, text}
		if strings.HasSuffix(text, "...}") {
			s = segment{restSegment, strings.Trim(text, "{.}")}
		} else if strings.HasSuffix(text, "}") {
			s = segment{anySegment, strings.Trim(text, "{}")}
		}
		segments = append(segments, s)
	}
	return segments
}

func comparePatterns(a, b pattern) int {
	return cmp.Or(slices.CompareFunc(a.segments, b.segments, func(a, b segment) int {
		if a.kind == literalSegment && b.kind == literalSegment {
			return cmp.Compare(a.text, b.text)
		}
		return cmp.Compare(a.kind, b.kind)
	}), cmp.Compare(a.Method, b.Method))
}

// find returns the route for r and sets r's path values. Failing that, it returns
// the methods that the path has, if any.
func (patterns router) find(r *http.Request) (route *Route, methods string) {
	parts := strings.Split(strings.TrimPrefix(r.URL.EscapedPath(), "/"), "/")
	for i := range parts {
		parts[i], _ = url.PathUnescape(parts[i]) // EscapedPath is well-formed
	}
	route, methods = patterns.match(r, parts)
	if depth := mountDepth(r); route == nil && methods == "" && depth > 0 && depth < len(parts) {
		return patterns.match(r, parts[depth:])
	}
	return route, methods
}

// mountDepth counts the segments of the prefix under which a ServeMux found the
// handler, unless they have been stripped.
func mountDepth(r *http.Request) int {
	sent, err := url.ParseRequestURI(r.RequestURI)
	if err != nil || sent.Path != r.URL.Path || !strings.HasSuffix(r.Pattern, "/") {
		return 0
	}
	return strings.Count(r.Pattern, "/") - 1
}

func (patterns router) match(r *http.Request, parts []string) (route *Route, methods string) {
	var others []string
	for i := range patterns {
		p := &patterns[i]
		if !p.fits(parts) {
			continue
		}
		if p.Method == r.Method || p.Method == http.MethodGet && r.Method == http.MethodHead {
			p.setValues(r, parts)
			return &p.Route, ""
		}
		if others = append(others, p.Method); p.Method == http.MethodGet {
			others = append(others, http.MethodHead)
		}
	}
	slices.Sort(others)
	return nil, strings.Join(slices.Compact(others), ", ")
}

func (p *pattern) fits(parts []string) bool {
	for i, s := range p.segments {
		switch {
		case i == len(parts), s.kind == literalSegment && parts[i] != s.text, s.kind == anySegment && parts[i] == "":
			return false
		case s.kind == restSegment:
			return true
		}
	}
	return len(parts) == len(p.segments)
}

func (p *pattern) setValues(r *http.Request, parts []string) {
	for i, s := range p.segments {
		switch s.kind {
		case anySegment:
			r.SetPathValue(s.text, parts[i])
		case restSegment:
			r.SetPathValue(s.text, strings.Join(parts[i:], "/"))
		case literalSegment:
		}
	}
}
