package conversation

import (
	"fmt"
	"strings"

	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/label"
)

// Key names a session. Its text, userId:agentId:threadId, is the session's ID in the
// log and in the outbox. Each part is one or more ASCII letters, digits, _ and -, and
// the whole has at most 256 bytes.
type Key struct {
	User, Agent, Thread string
}

// ParseKey reads what [Key.String] wrote. Its error names what is wrong, and matches
// eventhub.ErrInvalid.
func ParseKey(text string) (Key, error) {
	if len(text) > label.Max {
		return Key{}, invalid.Errorf("the session key's %w", label.Check("text", text, label.Max))
	}
	parts := strings.Split(text, ":")
	if len(parts) != 3 {
		return Key{}, invalid.Errorf("the session key %.64q has %d of the 3 parts of userId:agentId:threadId",
			text, len(parts))
	}
	key := Key{User: parts[0], Agent: parts[1], Thread: parts[2]}
	if err := key.check(); err != nil {
		return Key{}, err
	}
	return key, nil
}

// String returns the key as userId:agentId:threadId.
func (k Key) String() string { return k.User + ":" + k.Agent + ":" + k.Thread }

func (k Key) check() error {
	if err := k.checkParts(); err != nil {
		return invalid.Errorf("the session key's %w", err)
	}
	return nil
}

func (k Key) checkParts() error {
	if err := checkWord("userId", k.User); err != nil {
		return err
	}
	if err := checkWord("agentId", k.Agent); err != nil {
		return err
	}
	if err := checkWord("threadId", k.Thread); err != nil {
		return err
	}
	return label.Check("text", k.String(), label.Max)
}

// checkWord refuses text unless it is one or more ASCII letters, digits, _ and -.
// Its error calls the text what.
func checkWord(what, text string) error {
	if text == "" {
		return fmt.Errorf("%s is empty", what)
	}
	for _, r := range text {
		switch {
		case 'a' <= r && r <= 'z', 'A' <= r && r <= 'Z', '0' <= r && r <= '9', r == '_', r == '-':
		default:
			return fmt.Errorf("%s %.64q has %q, but only ASCII letters, digits, _ and - are allowed", what, text, r)
		}
	}
	return nil
}
