// Package effects is what the outbox's runner and the delivery to chat clients
// share: the making of an effect, the steps of its life, and the wait for a change.
package effects

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"time"

	"github.com/google/uuid"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/internal/base/label"
	"github.com/eventhub-go/eventhub/internal/base/storage"
	"github.com/eventhub-go/eventhub/internal/wire/jsonwire"
)

// The types of effect that go to chat clients.
const (
	SendMessage   = "send_message"
	SendError     = "send_error"
	SendCancelled = "send_cancelled"
)

// ForClients reports whether connections deliver that type of effect.
func ForClients(kind string) bool {
	return kind == SendMessage || kind == SendError || kind == SendCancelled
}

// MaxPayload limits a payload's JSON, in bytes.
const MaxPayload = 8 << 20

// Invalid returns an error that matches [eventhub.ErrInvalid].
func Invalid(format string, args ...any) error {
	return fmt.Errorf("%w: %w", eventhub.ErrInvalid, fmt.Errorf(format, args...))
}

// New returns a pending effect. Its ID follows from its dedupe key, so a repeat has the same.
func New(session, checkpointID, kind string, payload eventhub.Value) (storage.Effect, error) {
	text := payload.String()
	if err := cmp.Or(label.Required("the effect's Session", session), label.Required("the effect's CheckpointID", checkpointID),
		label.Required("the effect's Type", kind), payload.Err()); err != nil {
		return storage.Effect{}, Invalid("%w", err)
	}
	if len(text) > MaxPayload {
		return storage.Effect{}, Invalid("%w: the payload of effect %q is %d bytes, over the limit of %d", eventhub.ErrTooLarge, kind, len(text), MaxPayload)
	}
	hash := sha256.New()
	for _, part := range [][]byte{[]byte(checkpointID), []byte(kind), jsonwire.AppendCanonical(nil, text)} {
		hash.Write(binary.BigEndian.AppendUint64(nil, uint64(len(part))))
		hash.Write(part)
	}
	sum, now := hash.Sum(nil), time.Now()
	id := uuid.UUID(sum)
	id[6], id[8] = id[6]&0x0F|0x80, id[8]&0x3F|0x80 // version 8
	return storage.Effect{
		ID: id.String(), Session: session, CheckpointID: checkpointID, Type: kind, Payload: text, DedupeKey: hex.EncodeToString(sum),
		Created: now, EffectProgress: storage.EffectProgress{Status: storage.EffectPending, Updated: now},
	}, nil
}

// Begun returns p with an attempt under way. One that a crash cut short is not counted.
func Begun(p storage.EffectProgress, owner storage.Lease) storage.EffectProgress {
	if p.Status == storage.EffectPending {
		p.Attempts++
	}
	now := time.Now()
	p.Status, p.Owner, p.Updated, p.LastAttempt, p.Due = storage.EffectExecuting, owner, now, now, time.Time{}
	return p
}

// Withdrawn returns p without the attempt that is under way.
func Withdrawn(p storage.EffectProgress) storage.EffectProgress {
	p.Status, p.Attempts, p.Owner, p.Updated = storage.EffectPending, p.Attempts-1, storage.Lease{}, time.Now()
	return p
}

// Ended returns p after its attempt has succeeded, or has failed with err.
func Ended(p storage.EffectProgress, retry consumer.Retry, err error) storage.EffectProgress {
	p.Status, p.Error, p.Owner, p.Updated, p.Due = storage.EffectCompleted, "", storage.Lease{}, time.Now(), time.Time{}
	if err == nil {
		return p
	}
	p.Status, p.Error = storage.EffectFailed, cmp.Or(label.Cut(err.Error(), 1024), "failed")
	if delay, again := retry.Next(int(p.Attempts), err); again {
		p.Status, p.Due = storage.EffectPending, p.Updated.Add(delay)
	}
	return p
}
