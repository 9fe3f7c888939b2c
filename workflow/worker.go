package workflow

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/base/guard"
	"github.com/eventhub-go/eventhub/internal/base/label"
	"github.com/eventhub-go/eventhub/provider"
)

// worker does one job on its own goroutine. It publishes deltas itself, and
// hands all else to the run's loop.
type worker struct {
	order
	run        *run
	occurrence int
	started    eventhub.AgentStarted // the present attempt
	attempt    eventhub.Envelope     // that event
	began      time.Time
	unsent     []eventhub.Envelope

	// The tool loop so far, as the job's events tell it.
	turns   int
	usage   eventhub.Usage
	calls   []provider.ToolCall // of the last turn, still without a result
	called  eventhub.Envelope   // the first of those, once it is on the tape
	results []provider.ToolResult
}

// report is a worker's word to the loop. Unless it is the last, the worker waits
// until the events are stored.
type report struct {
	events []eventhub.Envelope
	stored chan struct{}
	// In the last one.
	agent   string
	attempt eventhub.Envelope
	err     error
}

func newWorker(r *run, j *job, o order) *worker {
	w := &worker{order: o, run: r, occurrence: max(j.Occurrence, 1), began: j.events[len(j.events)-1].Time}
	for _, env := range j.events {
		w.follow(env)
	}
	return w
}

func (w *worker) follow(env eventhub.Envelope) {
	messages := &w.request.Messages
	switch e := env.Event.(type) {
	case eventhub.AgentStarted:
		w.started, w.attempt = e, env
	case eventhub.Custom:
		t, _ := decode[turn](e.Data) // the provider refuses what a damaged one leaves
		w.turns, w.calls, w.results = w.turns+1, t.Message.ToolCalls(), nil
		if w.count(t.Usage); t.Rejected == "" || t.Message.Text() != "" {
			*messages = append(*messages, t.Message)
		}
		if t.Rejected != "" {
			*messages = append(*messages, provider.UserMessage("That answer was refused: "+t.Rejected+"\nAnswer again."))
		}
	case eventhub.ToolCalled:
		w.called = env
	case eventhub.ToolResult:
		w.results = append(w.results, provider.ToolResult{ID: e.ToolID, Output: e.Output, IsError: e.IsError})
		if w.called, w.calls = (eventhub.Envelope{}), w.calls[min(1, len(w.calls)):]; len(w.calls) == 0 {
			*messages = append(*messages, provider.ToolResults(w.results...))
		}
	default:
	}
}

func (w *worker) count(usage eventhub.Usage) {
	w.usage.InputTokens += usage.InputTokens
	w.usage.OutputTokens += usage.OutputTokens
}

func (w *worker) main(ctx context.Context) {
	err := guard.ErrGoexit
	defer func() {
		last := report{agent: w.started.Agent, attempt: w.attempt, err: err}
		if err == nil {
			last.events = w.unsent
		}
		w.send(last)
	}()
	err = guard.Call(func() error { return w.work(ctx) })
}

func (w *worker) send(r report) {
	select {
	case w.run.reports <- r:
	case <-w.run.done:
	}
}

// note makes an event for the next report.
func (w *worker) note(event eventhub.Event, cause eventhub.Envelope) error {
	env, err := w.prepare(event, cause)
	if err == nil {
		w.unsent = append(w.unsent, env)
		w.follow(env)
	}
	return err
}

func (w *worker) prepare(event eventhub.Event, cause eventhub.Envelope) (eventhub.Envelope, error) {
	return w.run.rt.hub.Prepare(eventhub.WithCause(w.run.ctx, cause), w.run.session, event)
}

// record returns nil once the noted events are stored and the work is to go on.
func (w *worker) record(ctx context.Context) error {
	if len(w.unsent) > 0 {
		stored := make(chan struct{})
		w.send(report{events: w.unsent, stored: stored})
		w.unsent = nil
		select {
		case <-stored:
		case <-ctx.Done():
		}
	}
	return context.Cause(ctx)
}

func (w *worker) work(ctx context.Context) error {
	for failures := 0; ; {
		for len(w.calls) > 0 {
			if err := w.useTool(ctx, w.calls[0]); err != nil {
				return err
			}
		}
		if err := w.record(ctx); err != nil {
			return err
		}
		if w.turns >= w.agent.maxTurns {
			return fmt.Errorf("the model has not finished after %d turns (Agent.MaxTurns)", w.turns)
		}
		done, err := w.takeTurn(ctx)
		if done {
			return err
		}
		if failures++; err == nil {
			failures = 0
		} else if err = w.retry(ctx, err, failures); err != nil {
			return err
		}
	}
}

// takeTurn calls the model once, and reports whether that completes the job.
func (w *worker) takeTurn(ctx context.Context) (done bool, _ error) {
	result, err := w.stream(eventhub.WithCause(ctx, w.attempt))
	if err != nil {
		return false, err
	}
	t := turn{Agent: w.started.Agent, Message: result.Message, Usage: eventhub.Usage(result.Usage)}
	noteTurn := func() error { return w.note(eventhub.Custom{Name: turnName, Data: eventhub.ValueOf(t)}, w.attempt) }
	text, plain := result.Message.Text(), w.request.OutputSchema.IsZero()
	switch {
	case result.Stop.Reason == provider.StopRefusal:
		return false, fmt.Errorf("the model refused to answer: %.200q", text)
	case len(result.Message.ToolCalls()) > 0, result.Stop.Raw == "pause_turn":
		return false, noteTurn()
	case result.Stop.Reason == provider.StopMaxTokens && (!plain || text == ""):
		return false, fmt.Errorf("the model ran out of tokens before it had answered (Options.MaxTokens); it used %d", t.Usage.OutputTokens)
	case result.Stop.Reason == provider.StopMaxTokens:
		w.run.rt.hub.Logger().WarnContext(ctx, "workflow: an answer is cut short by the token limit", "session", w.run.session, "agent", t.Agent)
	}
	output, err := w.agent.output(text)
	if err != nil {
		t.Rejected = errorText(err)
		return false, errors.Join(fmt.Errorf("%w: %w", ErrOutput, err), noteTurn())
	}
	w.count(t.Usage)
	completed := eventhub.AgentCompleted{Agent: t.Agent, Output: output, Usage: w.usage}
	if err = w.note(completed, w.attempt); err == nil {
		env := &w.unsent[len(w.unsent)-1]
		completed.DurationMs = max(env.Time.Sub(w.began).Milliseconds(), 0) // by the hub's clock
		env.Event = completed
	}
	return true, err
}

// retry begins the next attempt, or returns why there is none.
func (w *worker) retry(ctx context.Context, cause error, failures int) error {
	wait, transient := provider.Retryable(cause)
	if !transient && !errors.Is(cause, ErrOutput) || failures >= w.agent.attempts || ctx.Err() != nil {
		return cause
	}
	if transient && wait == 0 {
		wait = backoff.Delay(failures, w.agent.retryDelay, max(w.agent.retryDelay, time.Minute))
	}
	err := w.note(eventhub.AgentFailed{Agent: w.started.Agent, Error: errorText(cause), WillRetry: true}, w.attempt)
	if err == nil {
		err = w.record(ctx)
	}
	if err == nil {
		err = backoff.Sleep(ctx, wait)
	}
	if err != nil {
		return err
	}
	next := w.started
	next.Attempt++
	return w.note(next, w.attempt)
}

func (w *worker) stream(ctx context.Context) (result provider.Result, err error) {
	rt, name := w.run.rt, w.started.Agent
	defer func() {
		if ctx.Err() == nil {
			rt.countCall(w.agent.provider.Info(), err)
		}
	}()
	var text, thinking partialRune
	request := w.request
	request.Messages = slices.Clip(request.Messages)
	for event, err := range rt.recorder.Stream(ctx, w.agent.provider, request, w.occurrence) {
		var delta eventhub.Event
		switch e := event.(type) {
		case provider.TextDelta:
			if whole := text.complete(e.Delta); whole != "" {
				delta = eventhub.TextDelta{Agent: name, Delta: whole}
			}
		case provider.ThinkingDelta:
			if whole := thinking.complete(e.Delta); whole != "" {
				delta = eventhub.ThinkingDelta{Agent: name, Delta: whole}
			}
		case provider.Result:
			return e, nil
		default:
		}
		if err == nil {
			err = context.Cause(ctx)
		}
		if err == nil && delta != nil {
			_, err = rt.hub.Publish(ctx, w.run.session, delta)
		}
		if err != nil {
			return result, err
		}
	}
	return result, errors.New("the stream ended without a result")
}

// partialRune is the start of a character whose end is in the next delta.
type partialRune string

func (p *partialRune) complete(delta string) (whole string) {
	whole, *p = string(*p)+delta, ""
	for i := len(whole) - 1; i >= max(len(whole)-utf8.UTFMax+1, 0); i-- {
		if utf8.RuneStart(whole[i]) && !utf8.FullRuneInString(whole[i:]) {
			whole, *p = whole[:i], partialRune(whole[i:])
			break
		}
	}
	return whole
}

func (w *worker) useTool(ctx context.Context, call provider.ToolCall) (err error) {
	name := w.started.Agent
	if w.called.Event == nil {
		err = w.note(eventhub.ToolCalled{Agent: name, ToolID: call.ID, ToolName: call.Name, Input: call.Input}, w.attempt)
	} else {
		w.traceRepeat()
	}
	if err == nil {
		err = w.record(ctx)
	}
	if err != nil {
		return err
	}
	result := eventhub.ToolResult{Agent: name, ToolID: call.ID}
	if tool, ok := w.agent.tools[call.Name]; ok {
		result.Output, err = tool.call(context.WithValue(eventhub.WithCause(ctx, w.called), calledKey{}, w.called), call.Input)
	} else {
		err = fmt.Errorf("there is no tool %.80q; the tools are %q", call.Name, slices.Sorted(maps.Keys(w.agent.tools)))
	}
	if err != nil && ctx.Err() != nil {
		return context.Cause(ctx) // interrupted, and to be called again
	}
	if err == nil {
		if err = w.note(result, w.called); err == nil {
			return nil
		}
		err = fmt.Errorf("the tool has run, but its result cannot be stored: %w", err)
	}
	result.Output, result.IsError = eventhub.ValueOf(errorText(err)), true
	return w.note(result, w.called)
}

// errorText returns what the tape keeps of an error.
func errorText(err error) string { return label.Cut(err.Error(), 8<<10) }
