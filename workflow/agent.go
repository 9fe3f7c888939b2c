package workflow

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/defaults"
	"github.com/eventhub-go/eventhub/internal/base/label"
	"github.com/eventhub-go/eventhub/provider"
)

// These are the defaults of an [Agent]'s limits.
const (
	defaultMaxTurns   = 25
	defaultAttempts   = 4
	defaultRetryDelay = time.Second
)

// Agent asks a model for an output of type O and puts that in the state S. If O
// is string the model answers in plain text, and otherwise in JSON by a schema
// derived from O. An agent is the [Step] of a phase, or one of [Definition.Agents].
type Agent[S, O any] struct {
	Name     string
	Provider provider.Provider
	System   string
	// History, if set, returns the messages that come before the prompt.
	History func(S) []provider.Message
	// Prompt returns the user's message. Prompt or History is required.
	Prompt  func(S) string
	Tools   []Tool
	Options provider.Options

	// Validate, if set, may refuse an output. The model is told why, and tries
	// again. Validate may be called from several goroutines at once.
	Validate func(O) error
	// Update, if set, puts the output in the state. It gets the state as it is when
	// the agent has finished.
	Update func(S, O) S

	// ActivatesOn holds patterns of the names of the events that start the agent,
	// as in [eventhub.Filter.Names]. It is for Definition.Agents only.
	ActivatesOn []string
	// When, if set, must also hold for the agent to start. It sees the state after the
	// event's handlers have run.
	When func(S) bool

	// MaxTurns limits the model's turns in the tool loop. Default: 25.
	MaxTurns int
	// Attempts is how many transient errors or invalid outputs in a row fail the
	// run. Default: 4.
	Attempts int
	// RetryDelay is the wait after a transient error, unless the server names one.
	// It doubles each time, up to a minute. Default: 1 s.
	RetryDelay time.Duration
}

// AnyAgent is an [Agent] of state S, whatever its output.
type AnyAgent[S any] interface {
	// asReactive checks the agent as one of [Definition.Agents].
	asReactive() (reactiveAgent[S], error)
}

// agent is the part of an [Agent] that does not involve the state, which is all that a
// worker may use. It never changes, and the workers of all runs share it.
type agent struct {
	name     string
	provider provider.Provider
	// request has everything but the messages.
	request provider.Request
	tools   map[string]Tool
	// parseOutput turns the model's last text into the output, or says why it is refused.
	parseOutput func(text string) (eventhub.Value, error)

	maxTurns   int
	attempts   int
	retryDelay time.Duration
}

// task is one piece of work for an agent, with the functions that tie it to the state.
// Starting a task makes a [job].
type task[S any] struct {
	agent *agent
	// name is the agent's name on the tape. In a [ForEach] it ends with the item's index.
	name string
	// item is set in a [ForEach].
	item        eventhub.Value
	messages    func(S) []provider.Message
	applyOutput func(S, eventhub.Value) (S, error)
}

// input returns what a worker needs to do the task, with a prompt made from state.
func (t task[S]) input(state S) jobInput {
	request := t.agent.request
	request.Messages = t.messages(state)
	return jobInput{agent: t.agent, request: request}
}

// reactiveAgent is one of [Definition.Agents]: a task that events start.
type reactiveAgent[S any] struct {
	task[S]
	activatesOn []string
	when        func(S) bool
}

func (a Agent[S, O]) asReactive() (reactiveAgent[S], error) {
	built, buildErr := a.build()
	r := reactiveAgent[S]{
		task:        a.newTask(built),
		activatesOn: slices.Clone(a.ActivatesOn),
		when:        a.When,
	}
	return r, faultsIn("agent", a.Name, buildErr, a.checkPrompt(), a.checkActivatesOn())
}

func (a Agent[S, O]) asAction() (action[S], error) {
	built, buildErr := a.build()
	t := a.newTask(built)
	act := action[S]{
		agent:    built,
		tasks:    func(S) []task[S] { return []task[S]{t} },
		parallel: 1,
	}
	return act, faultsIn("agent", a.Name, buildErr, a.checkPrompt(), a.checkInPhase())
}

func (a Agent[S, O]) checkPrompt() error {
	if a.Prompt == nil && a.History == nil {
		return errors.New("it needs a Prompt")
	}
	return nil
}

// checkActivatesOn refuses an agent outside a phase that has no pattern, or whose
// pattern is malformed or names an event that activates no agent.
func (a Agent[S, O]) checkActivatesOn() error {
	if len(a.ActivatesOn) == 0 {
		return errors.New("it needs ActivatesOn, or a phase to run in")
	}
	var faults []error
	for _, pattern := range a.ActivatesOn {
		// Built-in names have a colon, and those that eventhub.Define accepts have a dot.
		wellFormed := strings.ContainsAny(pattern, ".:*")
		if !wellFormed || slices.Contains(neverHandled, pattern) {
			faults = append(faults, fmt.Errorf("no event named %q can activate it", pattern))
		}
	}
	return errors.Join(faults...)
}

func (a Agent[S, O]) checkInPhase() error {
	if len(a.ActivatesOn) > 0 || a.When != nil {
		return errors.New("its phase starts it, so it cannot have ActivatesOn or When")
	}
	return nil
}

func (a Agent[S, O]) newTask(built *agent) task[S] {
	return task[S]{
		agent:       built,
		name:        a.Name,
		messages:    a.messages,
		applyOutput: a.applyOutput,
	}
}

// messages returns the history and the prompt. It copies the history, because the loop
// may change the state in place while a worker is reading the messages.
func (a Agent[S, O]) messages(state S) []provider.Message {
	var messages []provider.Message
	if a.History != nil {
		messages = slices.Clone(a.History(state))
		for i := range messages {
			messages[i].Parts = slices.Clone(messages[i].Parts)
		}
	}
	if a.Prompt != nil {
		messages = append(messages, provider.UserMessage(a.Prompt(state)))
	}
	return messages
}

// applyOutput decodes an output from the tape, and gives it to Update.
func (a Agent[S, O]) applyOutput(state S, value eventhub.Value) (S, error) {
	output, err := decode[O](value)
	if err != nil || a.Update == nil {
		return state, err
	}
	return a.Update(state, output), nil
}

// build returns the part of the agent that workers use. The result is never nil, so
// that checking can go on after a fault.
func (a Agent[S, O]) build() (*agent, error) {
	built := &agent{
		name:       a.Name,
		provider:   a.Provider,
		request:    provider.Request{System: a.System, Options: a.Options},
		tools:      map[string]Tool{},
		maxTurns:   defaults.PositiveOr(a.MaxTurns, defaultMaxTurns),
		attempts:   defaults.PositiveOr(a.Attempts, defaultAttempts),
		retryDelay: defaults.PositiveOr(a.RetryDelay, defaultRetryDelay),
	}
	faults := []error{label.Required("Name", a.Name), checkStorable[O]("output")}
	faults = append(faults, a.setOutput(built))
	if isNil(a.Provider) {
		faults = append(faults, errors.New("it needs a Provider"))
	}
	for _, tool := range a.Tools {
		faults = append(faults, built.addTool(tool))
	}
	return built, errors.Join(faults...)
}

// addTool adds a tool, and returns its fault if it has one.
func (a *agent) addTool(tool Tool) error {
	name := tool.spec.Name
	_, taken := a.tools[name]
	a.tools[name] = tool
	a.request.Tools = append(a.request.Tools, tool.spec)

	switch {
	case tool.call == nil:
		return errors.New("a tool was not made by NewTool")
	case tool.err != nil:
		return fmt.Errorf("tool %q: %w", name, tool.err)
	case taken:
		return fmt.Errorf("two tools are named %q", name)
	default:
		return nil
	}
}

// setOutput gives built its parseOutput and, unless O is string, its output schema.
func (a Agent[S, O]) setOutput(built *agent) error {
	parse := func(text string) (O, error) {
		output, _ := any(text).(O) // This parser is kept only if O is string.
		return output, nil
	}
	if reflect.TypeFor[O]() != reflect.TypeFor[string]() {
		schema, err := schemaOf[O]()
		if err != nil {
			return fmt.Errorf("its output has no schema: %w", err)
		}
		built.request.OutputSchema = schema.encoded
		parse = func(text string) (O, error) { return schema.parse(trimCodeFence(text)) }
	}

	built.parseOutput = func(text string) (eventhub.Value, error) {
		output, err := parse(text)
		if err != nil {
			return eventhub.Value{}, err
		}
		if a.Validate != nil {
			if err := a.Validate(output); err != nil {
				return eventhub.Value{}, err
			}
		}
		return eventhub.ValueOf(output), nil
	}
	return nil
}

// trimCodeFence drops the Markdown fence that some models put around JSON.
func trimCodeFence(text string) string {
	if inner, ok := strings.CutPrefix(strings.TrimSpace(text), "```"); ok {
		return strings.TrimSuffix(strings.TrimPrefix(inner, "json"), "```")
	}
	return text
}
