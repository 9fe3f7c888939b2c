package workflow

import (
	"crypto/sha256"
	"encoding/binary"
	"slices"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider"
)

// This file is what a tape holds beyond the built-in events. It is a stored format.

// The names of the runtime's own Custom events.
const (
	// turnName has a turn: a model's answer that does not finish its agent.
	turnName = "agent:turn"
	// handledName is the effect of an answer that had no other.
	handledName = "input:handled"
	// pausingName asks the run's owner to pause.
	pausingName = "workflow:pausing"
	// forkedName has a forked, and is the second event of a fork.
	forkedName = "workflow:forked"
)

func isMark(name string) bool {
	return slices.Contains([]string{turnName, handledName, pausingName, forkedName}, name)
}

type turn struct {
	Agent   string           `json:"agent"`
	Message provider.Message `json:"message"`
	Usage   eventhub.Usage   `json:"usage,omitzero"`
	// Rejected says why the message is not a valid output.
	Rejected string `json:"rejected,omitempty"`
}

type forked struct {
	Origin
	// Requests has the last occurrence of each request so far.
	Requests map[string]int `json:"requests,omitempty"`
}

// assignment is the Context of an agent:started.
type assignment struct {
	Index int            `json:"index,omitempty"`
	Item  eventhub.Value `json:"item,omitzero"`
	// Request is the hash of the first request. All of the agent's requests are
	// recorded under Occurrence, so parallel agents cannot swap their answers.
	Request    string `json:"request"`
	Occurrence int    `json:"occurrence"`
}

// emittedID returns id with its random bits replaced by those of a run's nth
// application event. They tell what its handlers emitted, and must get again on
// recovery, from what others have published to the same session.
func emittedID(id, started eventhub.ID, n int) eventhub.ID {
	sum := sha256.Sum256(binary.BigEndian.AppendUint64(started[:], uint64(n)))
	copy(id[6:], sum[:])
	id[6], id[8] = id[6]&0x0f|0x70, id[8]&0x3f|0x80 // still a UUIDv7
	return id
}
