package provider

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/backoff"
)

// Reply is one answer of a [Scripted] provider. Its fields play in this order.
type Reply struct {
	// Thinking and Text are streamed a word at a time.
	Thinking, Text string
	// Deltas are more text, streamed exactly as given.
	Deltas []string
	// Delay is the pause before each delta. Default: none.
	Delay time.Duration
	// Wait, if set, holds the stream after its deltas until it can be received from.
	Wait <-chan struct{}
	// Err, if set, ends the stream after its deltas. The kinds of error, such as
	// [ErrRateLimited], will do.
	Err error
	// Calls without an ID get one that depends only on the request.
	Calls []ToolCall
	// Stop is the reason given. Default: [StopToolCalls] or [StopEnd].
	Stop StopReason
	// Usage is reported as it is. Default: a token for each message and each delta.
	Usage Usage
}

// Call returns a tool call for a [Reply]. The input is encoded as JSON.
func Call(name string, input any) ToolCall {
	return ToolCall{Name: name, Input: eventhub.ValueOf(input)}
}

// Scripted is a [Provider] for tests and examples. It needs no network, and like
// a real one refuses a request that is not valid.
type Scripted struct {
	reply func(number int, request Request) Reply

	mu       sync.Mutex
	requests []Request
}

// Script returns a provider that gives one reply to each call, in order. A call
// beyond the last gets an [ErrInvalidRequest].
func Script(replies ...Reply) *Scripted {
	replies = slices.Clone(replies)
	return &Scripted{reply: func(number int, request Request) Reply {
		if number <= len(replies) {
			return replies[number-1]
		}
		return Reply{Err: &Error{Kind: ErrInvalidRequest, Provider: "scripted",
			Message: fmt.Sprintf("the script has no reply for call %d, which is %s", number, describe(request))}}
	}}
}

// ScriptFunc returns a provider that asks reply for each answer. Use it where
// calls come in no fixed order; reply is then called concurrently.
func ScriptFunc(reply func(Request) Reply) *Scripted {
	return &Scripted{reply: func(_ int, request Request) Reply { return reply(request) }}
}

// Info returns the name "scripted" and the model "script".
func (s *Scripted) Info() Info { return Info{Name: "scripted", Model: "script"} }

// Requests returns the valid requests so far, in the order of their arrival.
func (s *Scripted) Requests() []Request {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.requests)
}

func (s *Scripted) note(request Request) (number int) {
	request.Tools, request.Messages = slices.Clone(request.Tools), slices.Clone(request.Messages)
	for i := range request.Messages {
		request.Messages[i].Parts = slices.Clone(request.Messages[i].Parts)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.requests = append(s.requests, request)
	return len(s.requests)
}

// Stream implements [Provider].
func (s *Scripted) Stream(ctx context.Context, request Request) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		if err := cmp.Or(ctx.Err(), request.Validate()); err != nil {
			yield(nil, err)
			return
		}
		reply := s.reply(s.note(request), request)
		deltas := reply.deltas()
		for _, delta := range deltas {
			if reply.Delay > 0 {
				_ = backoff.Sleep(ctx, reply.Delay) // replay reports that ctx has ended
			}
			if !replay(ctx, yield, delta) {
				return
			}
		}
		if reply.Wait != nil {
			select {
			case <-reply.Wait:
			case <-ctx.Done():
			}
		}
		reply.Usage = cmp.Or(reply.Usage, Usage{InputTokens: int64(len(request.Messages)), OutputTokens: int64(len(deltas))})
		ending, err := reply.ending(s.Info(), request)
		if err = cmp.Or(ctx.Err(), reply.Err, err); err != nil {
			yield(nil, err)
			return
		}
		replay(ctx, yield, ending...)
	}
}

// replay yields events until ctx ends, and reports whether the stream goes on.
func replay(ctx context.Context, yield func(Event, error) bool, events ...Event) bool {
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

func (r Reply) deltas() (events []Event) {
	for word := range strings.SplitAfterSeq(r.Thinking, " ") {
		if word != "" {
			events = append(events, ThinkingDelta{word})
		}
	}
	for _, word := range append(strings.SplitAfter(r.Text, " "), r.Deltas...) {
		if word != "" {
			events = append(events, TextDelta{word})
		}
	}
	return events
}

func (r Reply) ending(info Info, request Request) (events []Event, err error) {
	message, reason, hash := Message{Role: RoleAssistant}, StopEnd, ""
	for _, part := range []Part{{Kind: PartThinking, Text: r.Thinking}, {Kind: PartText, Text: r.Text + strings.Join(r.Deltas, "")}} {
		if part.Text != "" {
			message.Parts = append(message.Parts, part)
		}
	}
	if len(r.Calls) > 0 {
		if hash, err = Hash(info, request); err != nil {
			return nil, err
		}
		reason = StopToolCalls
	}
	for i, call := range r.Calls {
		if err := call.Input.Err(); err != nil {
			return nil, &Error{Kind: ErrInvalidRequest, Provider: info.Name, Message: "the input for tool " + call.Name, Err: err}
		}
		call.ID = cmp.Or(call.ID, fmt.Sprintf("call_%.8s_%d", hash, i+1))
		call.Input = cmp.Or(call.Input, eventhub.ValueOf(struct{}{}))
		events, message.Parts = append(events, call), append(message.Parts, Part{Kind: PartToolCall, Call: call})
	}
	stop := Stop{Reason: cmp.Or(r.Stop, reason)}
	return append(events, stop, r.Usage, Result{message, stop, r.Usage}), nil
}
