// Package remote is what the providers that talk HTTP have in common: the call, its
// errors, the event stream and the assembly of an answer from deltas.
//
// # Adding a provider
//
// A provider for another vendor's API is a new package, provider/NAME. Package
// anthropic is the smaller of the two to copy from. The new package has:
//
//  1. A Config with exactly the fields of [Config], so that it converts to that type.
//     Its LogValue and Format methods use [Config.LogValue], which hides the secrets.
//  2. An [API] value, with the vendor's default URL, path and headers. Its constructor
//     gives that to [New], and keeps the [Endpoint].
//  3. An [Exchange]: an encoder that writes the body of the request, and a decoder that
//     reads the vendor's events. The decoder calls [Answer.Open] for each part of the
//     message and [Block.Write] for each delta, and sets the stop reason and the usage.
//  4. A Stream method that makes a new Exchange for each call, and hands it to
//     [Endpoint.Stream].
//
// This package does the rest. It validates the request, applies Options.Extra, times
// out a silent server, turns statuses into kinds of error, keeps secrets out of errors,
// joins split characters, checks tool calls, and yields the events in the order that
// provider.Event promises.
//
// Test the provider with provider/internal/modeltest, and add it to the vendors in
// provider/helpers_test.go, which runs the tests that all providers share.
//
// # Files
//
//	endpoint.go  the configuration, and the URL and headers that follow from it
//	call.go      one call: send the body, and give each event to the Exchange
//	idle.go      the timeout for a server that sends nothing
//	events.go    the reader of server-sent events
//	answer.go    the assembly of the message, and the events that the caller sees
//	text.go      the joining of characters that are split between deltas
//	failure.go   from a status or an error body to a provider.Error
//	redact.go    the removal of secrets from errors
//	schema.go    JSON Schema functions for encoders
package remote
