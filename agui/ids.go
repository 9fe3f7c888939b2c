package agui

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"regexp"
	"strconv"
)

// This file derives the names of sessions and the IDs of interrupts from the IDs that
// clients send. Both are stored formats, since clients keep interrupts for any length
// of time.

// These are the sizes of the digests, in bytes. In hex they are twice as long, which
// interruptIDPattern relies on.
const (
	promptKeySize   = 4
	runKeySize      = 12
	sessionNameSize = 16
)

// digest returns, in hex, the first size bytes of a hash of fields. Each field follows
// its length, so that no two lists of fields give the same bytes.
func digest(size int, fields ...string) string {
	hash := sha256.New()
	for _, field := range fields {
		fmt.Fprintf(hash, "%d:%s", len(field), field)
	}
	return hex.EncodeToString(hash.Sum(nil)[:size])
}

// promptKey identifies the user's last message. It changes when the user writes again.
func promptKey(in Input) string { return digest(promptKeySize, in.lastUserMessage().ID) }

// runKey names a run within its thread. It depends on the user's last message too, so a
// client that uses one runId for every message does not get the first answer each time.
func runKey(in Input) string { return digest(runKeySize, in.RunID, in.lastUserMessage().ID) }

// sessionName returns the name of a run's session. It depends on the tenant, so no ID
// that a client picks leads to another tenant's session.
func sessionName(workflow, tenant, thread, run string) string {
	return "agui-" + digest(sessionNameSize, workflow, tenant, thread, run)
}

// resumePoint is where a response ended with interrupts, and so where the next goes on.
type resumePoint struct {
	run      string // the runKey of the request that started the run
	prompt   string // the promptKey of the request that got the response
	position int64  // the position of the last event that the response covered
}

// interruptID has all that any node needs to take the answer to a question. It is no
// secret, since it leads to a session only within the caller's own tenant and thread.
type interruptID struct {
	resumePoint
	asked int64 // the position of the question
}

func (id interruptID) String() string {
	return fmt.Sprintf("%s-%s-%d-%d", id.run, id.prompt, id.position, id.asked)
}

var interruptIDPattern = regexp.MustCompile(`^([0-9a-f]{24})-([0-9a-f]{8})-([1-9][0-9]{0,17})-([1-9][0-9]{0,17})$`)

// parseInterruptID reads what [interruptID.String] wrote, and reports whether it is valid.
func parseInterruptID(text string) (interruptID, bool) {
	match := interruptIDPattern.FindStringSubmatch(text)
	if match == nil {
		return interruptID{}, false
	}
	var id interruptID
	id.run = match[1]
	id.prompt = match[2]
	id.position, _ = strconv.ParseInt(match[3], 10, 64) // 18 digits always fit
	id.asked, _ = strconv.ParseInt(match[4], 10, 64)
	// No response asks a question that lies beyond its end.
	return id, id.asked <= id.position
}
