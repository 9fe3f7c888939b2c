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

// router finds the route for a request. Its patterns are sorted with the more specific
// first, so the first that fits wins.
//
// An [http.ServeMux] would not do: it answers errors in plain text, and redirects to
// paths that have lost their prefix.
type router []pattern

// pattern is a route with its path parsed.
type pattern struct {
	Route
	segments []segment
}

// segment is what stands between two slashes in a route's path.
type segment struct {
	kind segmentKind
	text string // the literal text, or the wildcard's name
}

// segmentKind says what a segment fits. The kinds are in order from the most specific.
type segmentKind int

const (
	literalSegment segmentKind = iota // fits its own text
	anySegment                        // {name} fits any one segment that is not empty
	restSegment                       // {name...} fits the rest of the path
)

var (
	validMethod = regexp.MustCompile(`^[A-Z]+$`)
	// In a valid path a wildcard is a whole segment, and only the last segment may be
	// empty or stand for the rest.
	validPath = regexp.MustCompile(`^(/([^/{}]+|\{\w+\}))*/([^/{}]*|\{\w+(\.\.\.)?\})$`)
)

func newRouter(routes []Route) (router, error) {
	var patterns router
	for _, route := range routes {
		if err := validateRoute(route); err != nil {
			return nil, err
		}
		p := pattern{Route: route, segments: parsePath(route.Path)}
		i, taken := slices.BinarySearchFunc(patterns, p, comparePatterns)
		if taken {
			return nil, invalid.Plain("httpapi: the route %s %s is there twice", route.Method, route.Path)
		}
		patterns = slices.Insert(patterns, i, p)
	}
	return patterns, nil
}

// validateRoute refuses a route that cannot be served. The handler answers OPTIONS
// itself, and {id} is a session's ID, which is always one segment.
func validateRoute(route Route) error {
	switch {
	case !validMethod.MatchString(route.Method) || route.Method == http.MethodOptions:
		return invalid.Plain("httpapi: the route %q cannot have the method %q", route.Path, route.Method)
	case !validPath.MatchString(route.Path) || strings.HasSuffix(route.Path, "{id...}"):
		return invalid.Plain(`httpapi: the route's path %q is not of the form "/sessions/{id}/notes"`, route.Path)
	case route.Action == "" || route.Handle == nil:
		return invalid.Plain("httpapi: the route %s %s needs an Action and a Handle", route.Method, route.Path)
	}
	return nil
}

// parsePath splits a path that [validPath] matches.
func parsePath(path string) []segment {
	var segments []segment
	for text := range strings.SplitSeq(path[1:], "/") {
		segments = append(segments, parseSegment(text))
	}
	return segments
}

func parseSegment(text string) segment {
	switch {
	case strings.HasSuffix(text, "...}"):
		return segment{kind: restSegment, text: strings.Trim(text, "{.}")}
	case strings.HasSuffix(text, "}"):
		return segment{kind: anySegment, text: strings.Trim(text, "{}")}
	}
	return segment{kind: literalSegment, text: text}
}

// comparePatterns puts the more specific pattern first. It returns 0 for two that have
// the same method and differ at most in the names of their wildcards.
func comparePatterns(a, b pattern) int {
	byPath := slices.CompareFunc(a.segments, b.segments, compareSegments)
	return cmp.Or(byPath, cmp.Compare(a.Method, b.Method))
}

func compareSegments(a, b segment) int {
	if a.kind == literalSegment && b.kind == literalSegment {
		return cmp.Compare(a.text, b.text)
	}
	return cmp.Compare(a.kind, b.kind)
}

// find returns the route for r and sets r's path values. Failing that, it returns
// the methods that the path has, if any, in the form of an Allow header.
func (patterns router) find(r *http.Request) (route *Route, allowed string) {
	// The path is split before it is unescaped, since an ID may hold a slash.
	parts := strings.Split(strings.TrimPrefix(r.URL.EscapedPath(), "/"), "/")
	for i := range parts {
		parts[i], _ = url.PathUnescape(parts[i]) // EscapedPath is well-formed
	}
	route, allowed = patterns.match(r, parts)
	if route != nil || allowed != "" {
		return route, allowed
	}

	// The handler may be mounted under a prefix that nobody has stripped.
	depth := mountDepth(r)
	if depth > 0 && depth < len(parts) {
		return patterns.match(r, parts[depth:])
	}
	return nil, ""
}

// mountDepth counts the segments of the prefix under which a ServeMux found the
// handler. It returns 0 if they have been stripped.
func mountDepth(r *http.Request) int {
	sent, err := url.ParseRequestURI(r.RequestURI)
	if err != nil {
		return 0
	}
	stripped := sent.Path != r.URL.Path
	mountedAtPrefix := strings.HasSuffix(r.Pattern, "/")
	if stripped || !mountedAtPrefix {
		return 0
	}
	return strings.Count(r.Pattern, "/") - 1
}

// match is [router.find] for a path that has been split into parts.
func (patterns router) match(r *http.Request, parts []string) (route *Route, allowed string) {
	var methods []string
	for i := range patterns {
		p := &patterns[i]
		if !p.fitsPath(parts) {
			continue
		}
		if p.fitsMethod(r.Method) {
			p.setPathValues(r, parts)
			return &p.Route, ""
		}
		methods = append(methods, p.Method)
		if p.Method == http.MethodGet {
			methods = append(methods, http.MethodHead)
		}
	}
	slices.Sort(methods)
	return nil, strings.Join(slices.Compact(methods), ", ")
}

func (p *pattern) fitsMethod(method string) bool {
	if method == http.MethodHead && p.Method == http.MethodGet {
		return true
	}
	return method == p.Method
}

func (p *pattern) fitsPath(parts []string) bool {
	if len(parts) < len(p.segments) {
		return false
	}
	for i, s := range p.segments {
		switch s.kind {
		case literalSegment:
			if parts[i] != s.text {
				return false
			}
		case anySegment:
			if parts[i] == "" {
				return false
			}
		case restSegment:
			return true
		}
	}
	return len(parts) == len(p.segments)
}

// setPathValues gives r the values of the wildcards in a path that fits the pattern.
func (p *pattern) setPathValues(r *http.Request, parts []string) {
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
