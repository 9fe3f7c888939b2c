package openai

import (
	"cmp"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/provider/internal/jsontext"
	"github.com/eventhub-go/eventhub/provider/internal/remote"
)

// The fields in which compatible servers stream reasoning. OpenAI's own server streams none.
const (
	fieldReasoningContent = "reasoning_content" // DeepSeek, llama.cpp, vLLM
	fieldReasoning        = "reasoning"         // Ollama, OpenRouter, vLLM
)

// reasoningSource is the Data of a thinking part. It has what [message.setReasoning] needs
// to send the thinking back. It is recorded with the part, so its tags cannot change.
type reasoningSource struct {
	// Field is the name of the field that the thinking came in.
	Field string `json:"field,omitempty"`
	// Details are OpenRouter's reasoning_details, each joined from its pieces.
	Details []eventhub.Value `json:"details,omitempty"`
}

// reasoning collects the thinking of one answer.
type reasoning struct {
	// block is nil until the first thinking arrives.
	block *remote.Block
	// field and details become the part's [reasoningSource].
	field   string
	details []*detail
}

// detail is one of OpenRouter's reasoning_details, which may arrive in several pieces.
type detail struct {
	// members has the latest value of each member but the streamed one.
	members jsontext.Object
	// text has the pieces of the streamed member, joined.
	text strings.Builder
}

// streamedMember returns the name of the member whose text comes in pieces. It returns ""
// for a type of detail that comes whole, such as encrypted reasoning.
func streamedMember(members jsontext.Object) string {
	switch jsontext.Plain(members.Get("type")) {
	case "reasoning.text":
		return "text"
	case "reasoning.summary":
		return "summary"
	default:
		return ""
	}
}

// add adds the thinking of a delta, if it has any, to the answer.
func (r *reasoning) add(next delta, answer *remote.Answer) {
	if next.ReasoningContent == nil && next.Reasoning == "" && len(next.ReasoningDetails) == 0 {
		return
	}
	if r.block == nil {
		r.block = answer.Open(provider.Part{Kind: provider.PartThinking})
	}
	// A server that fills both fields puts the same text in each, so only one is written.
	switch {
	case next.ReasoningContent != nil && *next.ReasoningContent != "":
		r.field = fieldReasoningContent
		r.block.Write(*next.ReasoningContent)
	case next.Reasoning != "":
		r.field = fieldReasoning
		r.block.Write(next.Reasoning)
	case next.ReasoningContent != nil:
		// The field is there but empty. It is sent back all the same.
		r.field = cmp.Or(r.field, fieldReasoningContent)
	}
	for _, piece := range next.ReasoningDetails {
		members, _ := jsontext.ObjectOf(piece)
		r.addDetail(members)
	}
}

// addDetail merges a piece into the last detail, or starts a detail with it.
func (r *reasoning) addDetail(piece jsontext.Object) {
	streamed := streamedMember(piece)
	if streamed == "" || !r.continuesLastDetail(piece) {
		r.details = append(r.details, new(detail))
	}
	last := r.details[len(r.details)-1]
	for _, member := range piece {
		// An empty value must not replace one that an earlier piece gave.
		if member.Value.IsZero() || member.Value == eventhub.ValueOf("") {
			continue
		}
		if member.Name == streamed {
			last.text.WriteString(jsontext.Plain(member.Value))
		} else {
			last.members.Set(member.Name, member.Value)
		}
	}
}

// continuesLastDetail reports whether piece has the type and the index of the last detail.
func (r *reasoning) continuesLastDetail(piece jsontext.Object) bool {
	if len(r.details) == 0 {
		return false
	}
	last := r.details[len(r.details)-1].members
	return last.Get("type") == piece.Get("type") && last.Get("index") == piece.Get("index")
}

// finish gives the thinking part, if there is one, its [reasoningSource].
func (r *reasoning) finish() {
	if r.block == nil {
		return
	}
	source := reasoningSource{Field: r.field}
	for _, d := range r.details {
		if streamed := streamedMember(d.members); streamed != "" {
			d.members.Set(streamed, eventhub.ValueOf(d.text.String()))
		}
		source.Details = append(source.Details, eventhub.ValueOf(d.members))
	}
	r.block.Data = eventhub.ValueOf(source)
}
