// Package layout holds the tests that imports point the way docs/architecture.md
// says, and that the module requires nothing which only a test needs.
package layout
