// Package e2e is the module of the tests that need other people's code: a browser
// driver, an OpenAPI validator, the OpenTelemetry SDK, a webhook verifier. It is a
// module of its own so that none of those gets into the module graph of a user.
//
// Run its tests from this folder. Some build and run our programs, whose changes
// the test cache cannot see, so turn the cache off:
//
//	go test -count 1 ./...
package e2e
