package provider

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/eventhub-go/eventhub"
)

// Validate returns an [ErrInvalidRequest] for a request that no server would accept.
// The providers of this module call it themselves.
func (r Request) Validate() error {
	if err := r.check(); err != nil {
		return &Error{Kind: ErrInvalidRequest, Err: err}
	}
	return nil
}

// check returns the first fault of the request.
func (r Request) check() error {
	if err := checkMessages(r.Messages); err != nil {
		return err
	}
	if err := checkTools(r.Tools); err != nil {
		return err
	}
	if err := checkObject("OutputSchema", r.OutputSchema); err != nil {
		return err
	}
	return r.Options.check()
}

// checkMessages checks each message, and that every tool call gets exactly one
// result before the conversation goes on.
func checkMessages(messages []Message) error {
	if len(messages) == 0 {
		return errors.New("there are no messages")
	}
	var unanswered []ToolCall
	for i, m := range messages {
		if err := m.check(); err != nil {
			return fmt.Errorf("in Messages[%d]: %w", i, err)
		}
		results := m.ToolResults()
		// The results may be spread over several messages, but no other message may
		// come between a call and its result.
		if len(unanswered) > 0 && len(results) == 0 {
			return unansweredError(unanswered[0])
		}
		for _, result := range results {
			at := slices.IndexFunc(unanswered, func(call ToolCall) bool { return call.ID == result.ID })
			if at < 0 {
				return fmt.Errorf("in Messages[%d]: the result %q answers no open tool call", i, result.ID)
			}
			unanswered = slices.Delete(unanswered, at, at+1)
		}
		unanswered = append(unanswered, m.ToolCalls()...)
	}
	if len(unanswered) > 0 {
		return unansweredError(unanswered[0])
	}
	return nil
}

func unansweredError(call ToolCall) error {
	return fmt.Errorf("the call %q of tool %q is not followed by its result", call.ID, call.Name)
}

// check returns the first fault that the message has on its own.
func (m Message) check() error {
	if m.Role != RoleUser && m.Role != RoleAssistant {
		return fmt.Errorf("the role is %q, not %q or %q", m.Role, RoleUser, RoleAssistant)
	}
	for _, part := range m.Parts {
		if err := part.check(m.Role); err != nil {
			return err
		}
	}
	return nil
}

// check makes sure that the part may be in a message of that role, and that none of
// its values failed to encode.
func (p Part) check(role Role) error {
	var needed Role
	switch p.Kind {
	case PartText, PartOpaque:
		needed = role // either role may write these
	case PartThinking, PartRedactedThinking, PartToolCall:
		needed = RoleAssistant
	case PartToolResult:
		needed = RoleUser
	default:
		return fmt.Errorf("a part has the unknown kind %q", p.Kind)
	}
	if role != needed {
		return fmt.Errorf("a %s part needs the role %q", p.Kind, needed)
	}
	for _, value := range []eventhub.Value{p.Call.Input, p.Result.Output, p.Data} {
		if err := value.Err(); err != nil {
			return err
		}
	}
	return nil
}

// checkTools makes sure that each tool has a name of its own, and that its schema,
// if any, is an object.
func checkTools(tools []Tool) error {
	seen := make(map[string]bool, len(tools))
	for i, tool := range tools {
		if tool.Name == "" {
			return fmt.Errorf("the tool at Tools[%d] has no name", i)
		}
		if seen[tool.Name] {
			return fmt.Errorf("two tools are named %q", tool.Name)
		}
		seen[tool.Name] = true
		if err := checkObject("the schema of tool "+tool.Name, tool.Schema); err != nil {
			return err
		}
	}
	return nil
}

// check refuses only the values that are wrong for every model. Ranges differ from
// one model to the next, so the server checks those.
func (o Options) check() error {
	if o.MaxTokens < 0 || o.ThinkingBudget < 0 {
		return errors.New("Options.MaxTokens and ThinkingBudget cannot be negative")
	}
	for _, number := range []*float64{o.Temperature, o.TopP} {
		if number != nil && (math.IsNaN(*number) || math.IsInf(*number, 0)) {
			return fmt.Errorf("Options.Temperature and TopP cannot be %v", *number)
		}
	}
	return checkObject("Options.Extra", o.Extra)
}

// checkObject makes sure that v is null or a JSON object. The error calls v by name.
func checkObject(name string, v eventhub.Value) error {
	if err := v.Err(); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	if !v.IsZero() && v.String()[0] != '{' {
		return fmt.Errorf("%s is not a JSON object but %.40s (for JSON text, give ValueOf a json.RawMessage)", name, v)
	}
	return nil
}
