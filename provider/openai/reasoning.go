package openai

import (
	"cmp"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/provider/internal/jsontext"
	"github.com/eventhub-go/eventhub/provider/internal/remote"
)

// The fields in which compatible servers stream reasoning. OpenAI's has none.
const (
	fieldReasoningContent = "reasoning_content" // DeepSeek, llama.cpp, vLLM
	fieldReasoning        = "reasoning"         // Ollama, OpenRouter, vLLM
)

// reasoningSource is the Data of a thinking part: what it takes to send it back.
type reasoningSource struct {
	Field   string           `json:"field,omitempty"`
	Details []eventhub.Value `json:"details,omitempty"`
}

// reasoning collects the thinking of one answer.
type reasoning struct {
	block   *remote.Block
	field   string
	details []*detail
}

// detail is one of OpenRouter's reasoning_details, whose text comes in pieces.
type detail struct {
	members jsontext.Object
	text    strings.Builder
}

// textMembers names the member that is streamed, by the detail's type.
var textMembers = map[string]string{"reasoning.text": "text", "reasoning.summary": "summary"}

func (r *reasoning) add(d delta, answer *remote.Answer) {
	if d.ReasoningContent == nil && d.Reasoning == "" && len(d.ReasoningDetails) == 0 {
		return
	}
	if r.block == nil {
		r.block = answer.Open(provider.Part{Kind: provider.PartThinking})
	}
	// A server that fills both fields repeats itself.
	switch {
	case d.ReasoningContent != nil && *d.ReasoningContent != "":
		r.field = fieldReasoningContent
		r.block.Write(*d.ReasoningContent)
	case d.Reasoning != "":
		r.field = fieldReasoning
		r.block.Write(d.Reasoning)
	case d.ReasoningContent != nil:
		r.field = cmp.Or(r.field, fieldReasoningContent)
	}
	for _, piece := range d.ReasoningDetails {
		members, _ := jsontext.ObjectOf(piece)
		r.addDetail(members)
	}
}

func (r *reasoning) addDetail(piece jsontext.Object) {
	streamed := textMembers[jsontext.Plain(piece.Get("type"))]
	var last *detail
	if len(r.details) > 0 {
		last = r.details[len(r.details)-1]
	}
	if last == nil || streamed == "" || last.members.Get("type") != piece.Get("type") || last.members.Get("index") != piece.Get("index") {
		last = new(detail)
		r.details = append(r.details, last)
	}
	for _, member := range piece {
		switch {
		case member.Value.IsZero() || member.Value == eventhub.ValueOf(""):
		case member.Name == streamed:
			last.text.WriteString(jsontext.Plain(member.Value))
		default:
			last.members.Set(member.Name, member.Value)
		}
	}
}

func (r *reasoning) finish() {
	if r.block == nil {
		return
	}
	source := reasoningSource{Field: r.field}
	for _, d := range r.details {
		if streamed := textMembers[jsontext.Plain(d.members.Get("type"))]; streamed != "" {
			d.members.Set(streamed, eventhub.ValueOf(d.text.String()))
		}
		source.Details = append(source.Details, eventhub.ValueOf(d.members))
	}
	r.block.Data = eventhub.ValueOf(source)
}
