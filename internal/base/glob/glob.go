// Package glob matches event names against patterns in which * stands for any
// run of characters and nothing else is special.
package glob

import "strings"

// Match reports whether all of name fits the pattern.
func Match(pattern, name string) bool {
	// The stars divide the pattern into literals. The first must begin the name.
	literal, pattern, starFollows := strings.Cut(pattern, "*")
	if !starFollows {
		return literal == name
	}
	rest, found := strings.CutPrefix(name, literal)
	for found {
		literal, pattern, starFollows = strings.Cut(pattern, "*")
		if !starFollows {
			return strings.HasSuffix(rest, literal) // The last must end the name.
		}
		// The earliest place for one in between leaves the most for those after it,
		// so there is never a need to backtrack.
		_, rest, found = strings.Cut(rest, literal)
	}
	return false
}

// Any reports whether name fits at least one of the patterns.
func Any(patterns []string, name string) bool {
	for _, pattern := range patterns {
		if Match(pattern, name) {
			return true
		}
	}
	return false
}
