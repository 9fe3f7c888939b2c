// Package limits holds the test that input far beyond a limit is refused with the
// cause, in a short message, and without taking memory in proportion to it.
package limits
