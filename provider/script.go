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
	"github.com/eventhub-go/eventhub/provider/internal/jsontext"
)

// Reply is one answer of a [Scripted] provider. Its stream has the thinking, the
// text, the deltas and the calls, in that order.
type Reply struct {
	// Thinking and Text are streamed a word at a time.
	Thinking, Text string
	// Deltas are more text, streamed exactly as given.
	Deltas []string
	// Delay is the pause before each delta. Default: none.
	Delay time.Duration
	// Wait, if set, pauses the stream after its deltas until a receive from the
	// channel succeeds.
	Wait <-chan struct{}
	// Err, if set, ends the stream after its deltas. It need not be an [*Error]: a
	// kind of error, such as [ErrRateLimited], will do.
	Err error
	// Calls are the tool calls. A call without an ID gets one that depends only on
	// the request and on the place of the call.
	Calls []ToolCall
	// Stop is the reason given. Default: [StopToolCalls] if there are calls, and
	// [StopEnd] if there are none.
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
	// reply returns the answer to a request. The calls are numbered from 1. It runs
	// without the lock, because it may be the user's code.
	reply func(number int, request Request) Reply

	// mu guards requests.
	mu       sync.Mutex
	requests []Request
}

// scriptedName is the name of a Scripted provider in recordings and errors.
const scriptedName = "scripted"

// Script returns a provider that gives one reply to each call, in order. A call
// beyond the last gets an [ErrInvalidRequest].
func Script(replies ...Reply) *Scripted {
	replies = slices.Clone(replies)
	replyInOrder := func(number int, request Request) Reply {
		if number <= len(replies) {
			return replies[number-1]
		}
		message := fmt.Sprintf("the script has no reply for call %d, which is %s", number, describeRequest(request))
		return Reply{Err: &Error{Kind: ErrInvalidRequest, Provider: scriptedName, Message: message}}
	}
	return &Scripted{reply: replyInOrder}
}

// ScriptFunc returns a provider that asks reply for each answer. Use it where
// calls come in no fixed order; reply is then called concurrently.
func ScriptFunc(reply func(Request) Reply) *Scripted {
	return &Scripted{
		reply: func(_ int, request Request) Reply { return reply(request) },
	}
}

// Info returns the name "scripted" and the model "script".
func (s *Scripted) Info() Info { return Info{Name: scriptedName, Model: "script"} }

// Requests returns the valid requests so far, in the order of their arrival.
func (s *Scripted) Requests() []Request {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.requests)
}

// addRequest keeps a request for [Scripted.Requests], and returns its number. It
// copies the tools and the messages, which the caller may change for its next call.
func (s *Scripted) addRequest(request Request) int {
	request.Tools = slices.Clone(request.Tools)
	request.Messages = slices.Clone(request.Messages)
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
		if err := s.play(ctx, request, yield); err != nil {
			yield(nil, err)
		}
	}
}

// play yields the reply to a request. It returns the error with which the stream is
// to end, or nil if the stream has ended already.
func (s *Scripted) play(ctx context.Context, request Request, yield func(Event, error) bool) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if err := request.Validate(); err != nil {
		return err
	}
	number := s.addRequest(request)
	reply := s.reply(number, request)

	deltas := reply.deltas()
	for _, delta := range deltas {
		if reply.Delay > 0 {
			_ = backoff.Sleep(ctx, reply.Delay) // yieldAll reports that ctx has ended
		}
		if !yieldAll(ctx, yield, delta) {
			return nil
		}
	}
	if reply.Wait != nil {
		select {
		case <-reply.Wait:
		case <-ctx.Done():
		}
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	if reply.Err != nil {
		return reply.Err
	}

	calls, err := reply.toolCalls(s.Info(), request)
	if err != nil {
		return err
	}
	defaultUsage := Usage{InputTokens: int64(len(request.Messages)), OutputTokens: int64(len(deltas))}
	yieldAll(ctx, yield, reply.finalEvents(calls, cmp.Or(reply.Usage, defaultUsage))...)
	return nil
}

// deltas returns the thinking and the text of the reply as events, none of them empty.
func (r Reply) deltas() []Event {
	var events []Event
	for word := range strings.SplitAfterSeq(r.Thinking, " ") {
		if word != "" {
			events = append(events, ThinkingDelta{Delta: word})
		}
	}
	pieces := strings.SplitAfter(r.Text, " ")
	pieces = append(pieces, r.Deltas...)
	for _, piece := range pieces {
		if piece != "" {
			events = append(events, TextDelta{Delta: piece})
		}
	}
	return events
}

// toolCalls returns the calls of the reply, each with an ID and an input. The IDs go
// into the next request, so they must be the same in every run for its hash to be.
func (r Reply) toolCalls(info Info, request Request) ([]ToolCall, error) {
	if len(r.Calls) == 0 {
		return nil, nil
	}
	hash, err := Hash(info, request)
	if err != nil {
		return nil, err
	}
	calls := make([]ToolCall, len(r.Calls))
	for i, call := range r.Calls {
		if err := call.Input.Err(); err != nil {
			message := "the input for tool " + call.Name
			return nil, &Error{Kind: ErrInvalidRequest, Provider: info.Name, Message: message, Err: err}
		}
		call.ID = cmp.Or(call.ID, fmt.Sprintf("call_%.8s_%d", hash, i+1))
		call.Input = cmp.Or(call.Input, jsontext.EmptyObject)
		calls[i] = call
	}
	return calls, nil
}

// finalEvents returns what follows the deltas: the calls, the stop, the usage and
// the result.
func (r Reply) finalEvents(calls []ToolCall, usage Usage) []Event {
	message := Message{Role: RoleAssistant}
	if r.Thinking != "" {
		message.Parts = append(message.Parts, Part{Kind: PartThinking, Text: r.Thinking})
	}
	if text := r.Text + strings.Join(r.Deltas, ""); text != "" {
		message.Parts = append(message.Parts, Part{Kind: PartText, Text: text})
	}
	var events []Event
	for _, call := range calls {
		events = append(events, call)
		message.Parts = append(message.Parts, Part{Kind: PartToolCall, Call: call})
	}
	defaultReason := StopEnd
	if len(calls) > 0 {
		defaultReason = StopToolCalls
	}
	stop := Stop{Reason: cmp.Or(r.Stop, defaultReason)}
	return append(events, stop, usage, Result{Message: message, Stop: stop, Usage: usage})
}
