// Package effects is what the outbox's runner and the delivery to chat clients
// share: the making of an effect, the steps of its life, and the wait for a change.
package effects

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"time"

	"github.com/google/uuid"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/label"
	"github.com/eventhub-go/eventhub/internal/wire/jsonwire"
	"github.com/eventhub-go/eventhub/store"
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

// New returns a pending effect. Its ID follows from its dedupe key, so a repeat has the same.
func New(session, checkpointID, kind string, payload eventhub.Value) (store.Effect, error) {
	text := payload.String()
	if err := cmp.Or(label.Required("the effect's Session", session), label.Required("the effect's CheckpointID", checkpointID),
		label.Required("the effect's Type", kind), payload.Err()); err != nil {
		return store.Effect{}, invalid.Errorf("%w", err)
	}
	if len(text) > MaxPayload {
		return store.Effect{}, invalid.Errorf("%w: the payload of effect %q is %d bytes, over the limit of %d", eventhub.ErrTooLarge, kind, len(text), MaxPayload)
	}
	hash := sha256.New()
	for _, part := range [][]byte{[]byte(checkpointID), []byte(kind), jsonwire.AppendCanonical(nil, text)} {
		hash.Write(binary.BigEndian.AppendUint64(nil, uint64(len(part))))
		hash.Write(part)
	}
	sum, now := hash.Sum(nil), time.Now()
	id := uuid.UUID(sum)
	id[6], id[8] = id[6]&0x0F|0x80, id[8]&0x3F|0x80 // version 8
	return store.Effect{
		ID: id.String(), Session: session, CheckpointID: checkpointID, Type: kind, Payload: text, DedupeKey: hex.EncodeToString(sum),
		Created: now, EffectProgress: store.EffectProgress{Status: store.EffectPending, Updated: now},
	}, nil
}

// Begun returns p with an attempt under way. One that a crash cut short is not counted.
func Begun(p store.EffectProgress, owner store.Lease) store.EffectProgress {
	if p.Status == store.EffectPending {
		p.Attempts++
	}
	now := time.Now()
	p.Status, p.Owner, p.Updated, p.LastAttempt, p.Due = store.EffectExecuting, owner, now, now, time.Time{}
	return p
}

// Withdrawn returns p without the attempt that is under way.
func Withdrawn(p store.EffectProgress) store.EffectProgress {
	p.Status, p.Attempts, p.Owner, p.Updated = store.EffectPending, p.Attempts-1, store.Lease{}, time.Now()
	return p
}

// Ended returns p after its attempt has succeeded, or has failed with err.
func Ended(p store.EffectProgress, retry consumer.Retry, err error) store.EffectProgress {
	p.Status, p.Error, p.Owner, p.Updated, p.Due = store.EffectCompleted, "", store.Lease{}, time.Now(), time.Time{}
	if err == nil {
		return p
	}
	p.Status, p.Error = store.EffectFailed, cmp.Or(label.Cut(err.Error(), 1024), "failed")
	if delay, again := retry.Next(int(p.Attempts), err); again {
		p.Status, p.Due = store.EffectPending, p.Updated.Add(delay)
	}
	return p
}
