// Package jsonwire reads and writes the pieces of JSON that the wire format is
// made of. Unlike encoding/json it keeps every byte of a Go string, limits
// nesting, and takes an object apart without reflection or copying.
//
// Its files, each building on those before it:
//
//   - text.go quotes and unquotes strings.
//   - scan.go checks JSON, and splits objects and arrays.
//   - fields.go encodes, decodes or measures an object from one list of its fields.
//   - canonical.go spells equal JSON one way, to compare or hash it.
//
// Apart from these, time.go writes and reads timestamps.
package jsonwire
