// Package features holds the test that each feature needs just the storage interfaces
// that the table in the documentation of package store lists for it.
package features
