// Package doccheck holds the tests of the README and the pages under docs: their
// links lead somewhere, and their Go snippets type-check.
//
// A snippet is a whole file, or declarations, or statements. The declarations of
// a page share one package. Its statements run on, block after block, in a
// function that returns an error and has ctx, hub and err at hand. This module's
// packages and the common standard ones are imported, and unused names are
// allowed. What a snippet needs and a reader does not goes in a comment:
//
//	<!-- go
//	var mux *http.ServeMux
//	-->
package doccheck
