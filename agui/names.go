package agui

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"regexp"
	"strconv"
)

// This file is how the protocol's IDs lead to sessions. Clients keep interrupts
// for any length of time, so it is a stored format.

func digest(size int, fields ...string) string {
	hash := sha256.New()
	for _, field := range fields {
		fmt.Fprintf(hash, "%d:%s", len(field), field)
	}
	return hex.EncodeToString(hash.Sum(nil)[:size])
}

// promptKey tells whether the user has written again.
func promptKey(in Input) string { return digest(4, in.lastOfUser().ID) }

// runKey names a run within its thread. It covers the prompt, so a client that
// uses one runId for every message does not get the first answer each time.
func runKey(in Input) string { return digest(12, in.RunID, in.lastOfUser().ID) }

// sessionName covers the tenant, so no ID that a client picks leads to another's session.
func sessionName(workflow, tenant, thread, run string) string {
	return "agui-" + digest(16, workflow, tenant, thread, run)
}

// place is where a response has ended.
type place struct {
	run, prompt string
	position    int64
}

// interruptID has all that another node needs to go on. It is no secret: it counts
// only within the caller's own tenant and thread.
type interruptID struct {
	place
	asked int64 // the position of the question
}

func (id interruptID) String() string {
	return fmt.Sprintf("%s-%s-%d-%d", id.run, id.prompt, id.position, id.asked)
}

var interruptForm = regexp.MustCompile(`^([0-9a-f]{24})-([0-9a-f]{8})-([1-9][0-9]{0,17})-([1-9][0-9]{0,17})$`)

func parseInterruptID(text string) (id interruptID, ok bool) {
	match := interruptForm.FindStringSubmatch(text)
	if match == nil {
		return id, false
	}
	id.run, id.prompt = match[1], match[2]
	id.position, _ = strconv.ParseInt(match[3], 10, 64) // 18 digits fit
	id.asked, _ = strconv.ParseInt(match[4], 10, 64)
	return id, id.asked <= id.position
}
