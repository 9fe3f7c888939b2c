package workflow

import (
	"crypto/sha256"
	"encoding/binary"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/label"
	"github.com/eventhub-go/eventhub/provider"
)

// This file defines what a tape holds beyond the built-in events. It is a stored format:
// the names, the JSON tags and the derivation of IDs must not change.

// These are the names of the runtime's own Custom events.
const (
	// turnName is the event whose payload is a [turn].
	turnName = "agent:turn"
	// handledName is the consequence of an answer that had no other. It has no payload.
	handledName = "input:handled"
	// pausingName asks the run's owner to pause. It has no payload.
	pausingName = "workflow:pausing"
	// forkedName is the second event of a fork. Its payload is a [forkRecord].
	forkedName = "workflow:forked"
)

// isReservedName reports whether name is that of one of the runtime's own Custom events.
func isReservedName(name string) bool {
	switch name {
	case turnName, handledName, pausingName, forkedName:
		return true
	default:
		return false
	}
}

// turn is an answer of a model that does not finish its job.
type turn struct {
	Agent   string           `json:"agent"`
	Message provider.Message `json:"message"`
	Usage   eventhub.Usage   `json:"usage,omitzero"`
	// Rejected, if set, says why the message is not a valid output.
	Rejected string `json:"rejected,omitempty"`
}

// forkRecord is what a fork keeps of the run that it was made from.
type forkRecord struct {
	Origin
	// Requests has the last occurrence of each request hash in that run, so that the
	// fork counts on from there.
	Requests map[string]int `json:"requests,omitempty"`
}

// jobContext is the Context of an agent:started.
type jobContext struct {
	// Index and Item say which item of a [ForEach] the job is for.
	Index int            `json:"index,omitempty"`
	Item  eventhub.Value `json:"item,omitzero"`
	// Request is the hash of the job's first request.
	Request string `json:"request"`
	// Occurrence numbers the run's jobs that have this Request, from 1. All the job's
	// requests are recorded under it, so parallel jobs cannot swap their answers.
	Occurrence int `json:"occurrence"`
}

// emittedID returns id with its random bits replaced by a hash of the run's first event
// and n, which counts the run's application events from 0.
//
// Anyone may publish application events to a run's session. The hash lets a fold
// recognize those that the run's handlers emitted, which are the only ones to handle.
func emittedID(id, started eventhub.ID, n int) eventhub.ID {
	const timestampBytes = 6
	sum := sha256.Sum256(binary.BigEndian.AppendUint64(started[:], uint64(n)))
	copy(id[timestampBytes:], sum[:])
	// The result must still be a UUIDv7.
	id[6] = id[6]&0x0f | 0x70 // version
	id[8] = id[8]&0x3f | 0x80 // variant
	return id
}

// maxErrorText is how many bytes of an error's text a tape keeps.
const maxErrorText = 8 << 10

// errorText returns what the tape keeps of an error.
func errorText(err error) string { return label.Cut(err.Error(), maxErrorText) }
