package openai

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/provider/internal/jsontext"
	"github.com/eventhub-go/eventhub/provider/internal/remote"
)

// callDelta is a piece of a tool call. OpenAI gives every piece the index of its call, and
// only the first piece an ID and a name. Other servers leave out the index or the ID, give
// all calls the same one, or repeat the ID and the name in every piece.
type callDelta struct {
	Index    *int   `json:"index"`
	ID       string `json:"id"`
	Function struct {
		Name      string    `json:"name"`
		Arguments arguments `json:"arguments"`
	} `json:"function"`
	// ExtraContent has Gemini's thought signature, which must be sent back with the call.
	ExtraContent eventhub.Value `json:"extra_content"`
}

// arguments is a piece of a call's input. It should be a string with JSON in it, but some
// servers send the JSON object itself.
type arguments struct{ remote.Piece }

// UnmarshalJSON implements [json.Unmarshaler].
func (a *arguments) UnmarshalJSON(data []byte) error {
	if data[0] == '{' {
		a.Piece = remote.PieceOf(string(data))
		return nil
	}
	return a.Piece.UnmarshalJSON(data)
}

// toolCalls sorts the pieces of one answer's tool calls into those calls.
type toolCalls struct {
	started []startedCall
}

// startedCall is a tool call whose first piece has arrived.
type startedCall struct {
	*remote.Block
	// index is that of the first piece, or nil if it had none.
	index *int
}

// add adds a piece to the call that it continues, or starts a call with it.
func (t *toolCalls) add(piece callDelta, answer *remote.Answer) {
	block := t.continuedBy(piece)
	if block == nil {
		block = answer.Open(provider.Part{Kind: provider.PartToolCall})
		t.started = append(t.started, startedCall{Block: block, index: piece.Index})
	}
	// For each of these, the first piece that has a value decides.
	block.Call.ID = cmp.Or(block.Call.ID, piece.ID)
	block.Call.Name = cmp.Or(block.Call.Name, piece.Function.Name)
	block.Data = cmp.Or(block.Data, jsontext.Respell(piece.ExtraContent))
	block.Write(piece.Function.Arguments.Piece)
}

// continuedBy returns the call that piece adds to, or nil if piece starts a new one. The
// only candidate is the latest call that the piece's index and ID do not rule out.
func (t *toolCalls) continuedBy(piece callDelta) *remote.Block {
	for _, call := range slices.Backward(t.started) {
		if call.isRuledOutBy(piece) {
			continue
		}
		if call.isEndedBy(piece) {
			return nil
		}
		return call.Block
	}
	return nil
}

// isRuledOutBy reports whether the index or the ID of piece is that of another call.
func (c startedCall) isRuledOutBy(piece callDelta) bool {
	otherIndex := piece.Index != nil && c.index != nil && *piece.Index != *c.index
	if otherIndex {
		return true
	}
	otherID := piece.ID != "" && c.Call.ID != "" && piece.ID != c.Call.ID
	// A piece with an index and no name continues a call whatever its ID is, since a
	// server may make up a new ID for each piece.
	idCounts := piece.Function.Name != "" || piece.Index == nil
	return otherID && idCounts
}

// isEndedBy reports whether piece starts the next call, though its index and ID fit this one.
func (c startedCall) isEndedBy(piece callDelta) bool {
	name := piece.Function.Name
	if name == "" || c.Call.Name == "" {
		return false
	}
	if name != c.Call.Name {
		return true
	}
	// The same name is either repeated in every piece, or a second call of the same tool.
	// It is a second call if this call's input is already whole, unless the piece has
	// nothing but the ID and the name again.
	onlyRepeats := piece.ID != "" && piece.Function.Arguments.Piece == ""
	return !onlyRepeats && isWholeObject(c.Written())
}

// isWholeObject reports whether text is a complete JSON object. The test for the closing
// brace saves parsing the text anew for most pieces.
func isWholeObject(text string) bool {
	return strings.HasSuffix(strings.TrimSpace(text), "}") && json.Valid([]byte(text))
}
