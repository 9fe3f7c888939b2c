package workflow

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/label"
	"github.com/eventhub-go/eventhub/provider"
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
	// Prompt returns the user's message. It or History is required.
	Prompt  func(S) string
	Tools   []Tool
	Options provider.Options

	// Validate, if set, may refuse an output. The model is told why, and tries
	// again. It may run concurrently.
	Validate func(O) error
	// Update, if set, gets the state as it is when the agent has finished.
	Update func(S, O) S

	// ActivatesOn holds patterns of the names of the events that start the agent,
	// as in [eventhub.Filter.Names]. It is for Definition.Agents only.
	ActivatesOn []string
	// When, if set, must hold as well, after the event's handlers have run.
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
	reactive() (reactive[S], error)
}

// agent is what an [Agent] needs on its own goroutine, where it has no state.
type agent struct {
	name               string
	provider           provider.Provider
	request            provider.Request // without messages
	tools              map[string]Tool
	output             func(text string) (eventhub.Value, error)
	maxTurns, attempts int
	retryDelay         time.Duration
}

// task is one piece of work for an agent.
type task[S any] struct {
	agent    *agent
	name     string
	item     eventhub.Value
	messages func(S) []provider.Message
	update   func(S, eventhub.Value) (S, error)
}

// reactive is an agent that events activate.
type reactive[S any] struct {
	task[S]
	on   []string
	when func(S) bool
}

func (a Agent[S, O]) reactive() (reactive[S], error) {
	t, err := a.task()
	if len(a.ActivatesOn) == 0 {
		err = errors.Join(err, errors.New("it needs ActivatesOn, or a phase to run in"))
	}
	for _, name := range a.ActivatesOn {
		if slices.Contains(unhandled, name) || !strings.ContainsAny(name, ".:*") {
			err = errors.Join(err, fmt.Errorf("no event named %q can activate it", name))
		}
	}
	return reactive[S]{t, slices.Clone(a.ActivatesOn), a.When}, a.fault(err)
}

func (a Agent[S, O]) step() (step[S], error) {
	t, err := a.task()
	tasks := func(S) []task[S] { return []task[S]{t} }
	return step[S]{agent: t.agent, tasks: tasks, parallel: 1}, a.fault(errors.Join(err, a.checkInPhase()))
}

func (a Agent[S, O]) checkInPhase() error {
	if len(a.ActivatesOn) > 0 || a.When != nil {
		return errors.New("its phase starts it, so it cannot have ActivatesOn or When")
	}
	return nil
}

func (a Agent[S, O]) fault(err error) error { return faultsOf("agent", a.Name, err) }

func (a Agent[S, O]) task() (task[S], error) {
	built, err := a.build()
	if a.Prompt == nil && a.History == nil {
		err = errors.Join(err, errors.New("it needs a Prompt"))
	}
	return a.taskOf(built), err
}

func (a Agent[S, O]) taskOf(built *agent) task[S] {
	return task[S]{
		agent: built,
		name:  a.Name,
		messages: func(state S) (messages []provider.Message) {
			if a.History != nil {
				messages = slices.Clone(a.History(state))
				for i := range messages {
					messages[i].Parts = slices.Clone(messages[i].Parts) // the state may change under a running agent
				}
			}
			if a.Prompt != nil {
				messages = append(messages, provider.UserMessage(a.Prompt(state)))
			}
			return messages
		},
		update: func(state S, value eventhub.Value) (S, error) {
			output, err := decode[O](value)
			if err == nil && a.Update != nil {
				state = a.Update(state, output)
			}
			return state, err
		},
	}
}

func (a Agent[S, O]) build() (*agent, error) {
	built := &agent{
		name: a.Name, provider: a.Provider, tools: map[string]Tool{},
		request:  provider.Request{System: a.System, Options: a.Options},
		maxTurns: positiveOr(a.MaxTurns, 25), attempts: positiveOr(a.Attempts, 4), retryDelay: positiveOr(a.RetryDelay, time.Second),
	}
	faults := []error{label.Required("Name", a.Name), checkStorable[O]("output"), a.addOutput(built)}
	if isNil(a.Provider) {
		faults = append(faults, errors.New("it needs a Provider"))
	}
	for _, tool := range a.Tools {
		if _, taken := built.tools[tool.spec.Name]; tool.call == nil {
			faults = append(faults, errors.New("a tool was not made by NewTool"))
		} else if tool.err != nil {
			faults = append(faults, fmt.Errorf("tool %q: %w", tool.spec.Name, tool.err))
		} else if taken {
			faults = append(faults, fmt.Errorf("two tools are named %q", tool.spec.Name))
		}
		built.tools[tool.spec.Name] = tool
		built.request.Tools = append(built.request.Tools, tool.spec)
	}
	return built, errors.Join(faults...)
}

func (a Agent[S, O]) addOutput(built *agent) error {
	read := func(text string) (O, error) {
		output, _ := any(text).(O)
		return output, nil
	}
	if reflect.TypeFor[O]() != reflect.TypeFor[string]() {
		output, err := shapeOf[O]()
		if err != nil {
			return fmt.Errorf("its output has no schema: %w", err)
		}
		built.request.OutputSchema = output.schema
		read = func(text string) (O, error) { return output.read(unfenced(text)) }
	}
	built.output = func(text string) (eventhub.Value, error) {
		output, err := read(text)
		if err == nil && a.Validate != nil {
			err = a.Validate(output)
		}
		return eventhub.ValueOf(output), err
	}
	return nil
}

// unfenced drops the Markdown fence that some models put around JSON.
func unfenced(text string) string {
	if inner, ok := strings.CutPrefix(strings.TrimSpace(text), "```"); ok {
		return strings.TrimSuffix(strings.TrimPrefix(inner, "json"), "```")
	}
	return text
}
