// Package defaults fills in the settings that a user has left out.
package defaults

// PositiveOr returns value if it is positive, and otherwise fallback.
func PositiveOr[N ~int | ~int64](value, fallback N) N {
	if value > 0 {
		return value
	}
	return fallback
}
