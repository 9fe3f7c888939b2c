// Package effects is what the outbox's runner and the delivery to chat clients share.
//
//   - effects.go makes an effect and gives it its identity.
//   - progress.go has the changes that an attempt makes to an effect.
//   - backend.go finds the outbox in a hub's store, and says how calls to it are retried.
//   - watch.go waits for the outbox to change.
package effects

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"time"

	"github.com/google/uuid"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/label"
	"github.com/eventhub-go/eventhub/internal/wire/jsonwire"
	"github.com/eventhub-go/eventhub/store"
)

// These types of effect go to chat clients. No runner may have a handler for them.
const (
	SendMessage   = "send_message"
	SendError     = "send_error"
	SendCancelled = "send_cancelled"
)

// ForClients reports whether effects of a type are delivered by chat connections.
func ForClients(effectType string) bool {
	return effectType == SendMessage || effectType == SendError || effectType == SendCancelled
}

// MaxPayload limits a payload's JSON, in bytes.
const MaxPayload = 8 << 20

// New returns a pending effect. Its ID is derived from its dedupe key, so an effect
// that is made twice has the same ID both times.
func New(session, checkpointID, effectType string, payload eventhub.Value) (store.Effect, error) {
	if err := checkFields(session, checkpointID, effectType, payload); err != nil {
		return store.Effect{}, invalid.Errorf("%w", err)
	}
	text := payload.String()
	if len(text) > MaxPayload {
		return store.Effect{}, invalid.Errorf("%w: the payload of effect %q is %d bytes, over the limit of %d",
			eventhub.ErrTooLarge, effectType, len(text), MaxPayload)
	}
	key := dedupeKey(checkpointID, effectType, text)
	now := time.Now()
	return store.Effect{
		ID:             idOf(key),
		Session:        session,
		CheckpointID:   checkpointID,
		Type:           effectType,
		Payload:        text,
		DedupeKey:      hex.EncodeToString(key),
		Created:        now,
		EffectProgress: store.EffectProgress{Status: store.EffectPending, Updated: now},
	}, nil
}

func checkFields(session, checkpointID, effectType string, payload eventhub.Value) error {
	if err := label.Required("the effect's Session", session); err != nil {
		return err
	}
	if err := label.Required("the effect's CheckpointID", checkpointID); err != nil {
		return err
	}
	if err := label.Required("the effect's Type", effectType); err != nil {
		return err
	}
	return payload.Err()
}

// dedupeKey returns the hash that identifies an effect. It is a stored format. Each
// part follows its length, so that no two lists of parts give the same bytes.
func dedupeKey(checkpointID, effectType, payload string) []byte {
	parts := [][]byte{[]byte(checkpointID), []byte(effectType), jsonwire.AppendCanonical(nil, payload)}
	hash := sha256.New()
	for _, part := range parts {
		hash.Write(binary.BigEndian.AppendUint64(nil, uint64(len(part))))
		hash.Write(part)
	}
	return hash.Sum(nil)
}

// idOf returns the first 16 bytes of a dedupe key as a UUID.
func idOf(key []byte) string {
	id := uuid.UUID(key)
	id[6] = id[6]&0x0F | 0x80 // version 8, whose content is up to the application
	id[8] = id[8]&0x3F | 0x80 // the variant of RFC 9562
	return id.String()
}
