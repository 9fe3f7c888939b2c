// Package httpio is what the routes of httpapi, the route groups added to it and
// its client share: JSON bodies, query parameters and event streams.
//
// Its errors are meant to be returned from a route's handler, where they become
// problem documents.
//
// A route reads its request with [ParseParams] and [ReadJSON], and answers with
// [WriteJSON] or [OpenStream]. The files are:
//
//	params.go    reads query parameters
//	filter.go    turns an event filter into query parameters, and back
//	json.go      reads and writes JSON bodies
//	bodies.go    has the bodies that both the server and the client use
//	control.go   names what a stream says about itself
//	stream.go    buffers and writes one stream
//	deadline.go  keeps a stalled client from blocking that stream for ever
//	streams.go   limits the open streams, and ends them at a shutdown
package httpio
