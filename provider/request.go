package provider

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/wire/jsonwire"
)

// Request is what a model is asked.
type Request struct {
	System   string    `json:"system,omitempty"`
	Messages []Message `json:"messages"`
	Tools    []Tool    `json:"tools,omitempty"`
	// OutputSchema is a JSON Schema for the text of the final answer. Servers
	// enforce only part of a schema, so validate the answer. Default: free text.
	OutputSchema eventhub.Value `json:"outputSchema,omitzero"`
	Options      Options        `json:"options,omitzero"`
}

// Tool describes a function that the model may call.
type Tool struct {
	Name        string `json:"name"`
	Description string `json:"description,omitempty"`
	// Schema is the JSON Schema of the input, an object. Default: no input.
	Schema eventhub.Value `json:"schema,omitzero"`
}

// Options tune a call. What is not set is not sent, so the server's default holds.
type Options struct {
	// MaxTokens limits the output, thinking included. Anthropic requires a limit;
	// the default there is 8,192 more than ThinkingBudget.
	MaxTokens   int      `json:"maxTokens,omitempty"`
	Temperature *float64 `json:"temperature,omitempty"`
	TopP        *float64 `json:"topP,omitempty"`
	// StopSequences end the answer when the model writes one of them.
	StopSequences []string `json:"stopSequences,omitempty"`
	// ThinkingBudget turns thinking on, with at most that many tokens. Only
	// Anthropic's format has it, and newer models there take Effort instead.
	ThinkingBudget int `json:"thinkingBudget,omitempty"`
	// Effort turns thinking on, and says how much in the server's words, such as
	// "low", "medium" or "high".
	Effort string `json:"effort,omitempty"`
	// Extra is a JSON object whose members replace those of the body that is sent.
	// A null member removes one. It is recorded, so it must hold no secret.
	Extra eventhub.Value `json:"extra,omitzero"`
}

// Validate returns an [ErrInvalidRequest] for a request that no server would take.
// The providers of this module call it themselves.
func (r Request) Validate() error {
	if err := cmp.Or(checkMessages(r.Messages), checkTools(r.Tools), checkObject("OutputSchema", r.OutputSchema), r.Options.check()); err != nil {
		return &Error{Kind: ErrInvalidRequest, Err: err}
	}
	return nil
}

func checkMessages(messages []Message) error {
	if len(messages) == 0 {
		return errors.New("there are no messages")
	}
	var open []ToolCall
	for i, m := range messages {
		if err := m.check(); err != nil {
			return fmt.Errorf("in Messages[%d]: %w", i, err)
		}
		results := m.ToolResults()
		for _, result := range results {
			at := slices.IndexFunc(open, func(call ToolCall) bool { return call.ID == result.ID })
			if at < 0 {
				return fmt.Errorf("in Messages[%d]: the result %q answers no open tool call", i, result.ID)
			}
			open = slices.Delete(open, at, at+1)
		}
		if len(open) > 0 && len(results) == 0 {
			break
		}
		open = append(open, m.ToolCalls()...)
	}
	if len(open) > 0 {
		return fmt.Errorf("the call %q of tool %q is not followed by its result", open[0].ID, open[0].Name)
	}
	return nil
}

func (m Message) check() error {
	if m.Role != RoleUser && m.Role != RoleAssistant {
		return fmt.Errorf("the role is %q, not %q or %q", m.Role, RoleUser, RoleAssistant)
	}
	for _, part := range m.Parts {
		author := m.Role
		switch part.Kind {
		case PartText, PartOpaque:
		case PartThinking, PartRedactedThinking, PartToolCall:
			author = RoleAssistant
		case PartToolResult:
			author = RoleUser
		default:
			return fmt.Errorf("a part has the unknown kind %q", part.Kind)
		}
		if author != m.Role {
			return fmt.Errorf("a %s part needs the role %q", part.Kind, author)
		}
		if err := cmp.Or(part.Call.Input.Err(), part.Result.Output.Err(), part.Data.Err()); err != nil {
			return err
		}
	}
	return nil
}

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

func checkObject(what string, v eventhub.Value) error {
	if v.Err() != nil {
		return fmt.Errorf("%s: %w", what, v.Err())
	}
	if !v.IsZero() && v.String()[0] != '{' {
		return fmt.Errorf("%s is not a JSON object but %.40s (for JSON text, give ValueOf a json.RawMessage)", what, v)
	}
	return nil
}

// Hash returns the name under which the answers to a request are recorded: a
// SHA-256, in hex, of the model's Info and the whole request. The order of tools,
// the order of keys in JSON and the spelling of its strings do not count. Hashes
// stay the same from one version of this package to the next.
func Hash(info Info, request Request) (string, error) {
	asked, err := newQuestion(info, request)
	return asked.hash, err
}

// addressed is the JSON form of a request to one model.
type addressed struct {
	Provider string `json:"provider"`
	Model    string `json:"model"`
	Request
}

// question is a request in canonical form.
type question struct {
	info       Info
	request    Request
	json, hash string
}

func newQuestion(info Info, request Request) (question, error) {
	if err := request.Validate(); err != nil {
		return question{}, err
	}
	request.Tools = slices.SortedFunc(slices.Values(request.Tools), func(a, b Tool) int { return strings.Compare(a.Name, b.Name) })
	encoded := eventhub.ValueOf(addressed{info.Name, info.Model, request})
	if err := encoded.Err(); err != nil {
		return question{}, &Error{Kind: ErrInvalidRequest, Err: err}
	}
	canonical := jsonwire.AppendCanonical(nil, encoded.String())
	sum := sha256.Sum256(canonical)
	return question{info, request, string(canonical), hex.EncodeToString(sum[:])}, nil
}
