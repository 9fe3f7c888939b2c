// Package provider streams the answers of language models, and records them for
// playback.
//
// A [Provider] turns a [Request] into a stream of [Event] values. Packages
// anthropic and openai talk to servers, and [Script] answers from a list. A
// [Recorder] stands in front of any of them: in [Live] mode it stores each answer,
// and in [Playback] mode it replays them without calling the model.
//
// # Adding a provider
//
// Any type that keeps the contract of [Provider] works with a Recorder. A server
// that speaks the Chat Completions API needs no new provider: give package openai
// its URL.
//
// Within this module, a provider for another HTTP API is a package of its own,
// beside anthropic and openai. It only translates a Request into the vendor's
// format, and the vendor's events into deltas. Package provider/internal/remote
// does the rest, and its comment lists the steps: it checks the configuration, makes
// the call, reads the event stream, classifies errors, keeps secrets out of them,
// and assembles the [Result].
package provider

import (
	"context"
	"iter"
)

// Provider is one model. Its methods are safe for concurrent use.
type Provider interface {
	// Info names the model. It returns the same value on every call, and does no I/O.
	Info() Info
	// Stream sends the request when the loop over the stream starts. A stream ends
	// with exactly one [Result] or one error. The error is an [*Error], or the error
	// of ctx if ctx has ended. Leaving the loop early abandons the call. Stream does
	// not retry, and does not change the request.
	Stream(ctx context.Context, request Request) iter.Seq2[Event, error]
}

// Info names a model. It is part of the [Hash] of every request.
type Info struct {
	// Name is the name of the provider, such as "openai".
	Name string `json:"name"`
	// Model is the provider's name for the model.
	Model string `json:"model"`
}

// String returns "name/model".
func (i Info) String() string { return i.Name + "/" + i.Model }

// Collect reads a stream to its end and returns the result.
func Collect(stream iter.Seq2[Event, error]) (Result, error) {
	for event, err := range stream {
		result, isResult := event.(Result)
		if isResult || err != nil {
			return result, err
		}
	}
	return Result{}, noResultError("")
}

// noResultError returns the error for a stream that broke the contract of
// [Provider] by ending with neither a result nor an error.
func noResultError(providerName string) error {
	return &Error{Kind: ErrBadResponse, Provider: providerName, Message: "the stream ended without a result"}
}

// yieldAll yields the events in order, and reports whether the stream may go on. It
// may not if the caller has left its loop, or if ctx has ended. In the second case
// yieldAll has ended the stream with the error of ctx.
func yieldAll(ctx context.Context, yield func(Event, error) bool, events ...Event) bool {
	for _, event := range events {
		if err := ctx.Err(); err != nil {
			yield(nil, err)
			return false
		}
		if !yield(event, nil) {
			return false
		}
	}
	return true
}
