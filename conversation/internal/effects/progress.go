package effects

import (
	"cmp"
	"time"

	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/internal/base/label"
	"github.com/eventhub-go/eventhub/store"
)

// The functions in this file compute an effect's next progress. Their callers store it.
//
//	pending ── BeginAttempt ──▶ executing ── EndAttempt ──▶ completed or failed
//	   ▲                            │
//	   └────────────────────────────┘ WithdrawAttempt, or EndAttempt with attempts left

// maxErrorText is about how many bytes of an attempt's error are stored.
const maxErrorText = 1024

// BeginAttempt returns p with an attempt under way. If p is executing already, its
// owner has died. The new attempt then replaces that one, and the count stays.
func BeginAttempt(p store.EffectProgress, owner store.Lease) store.EffectProgress {
	if p.Status == store.EffectPending {
		p.Attempts++
	}
	now := time.Now()
	p.Status = store.EffectExecuting
	p.Owner = owner
	p.Updated = now
	p.LastAttempt = now
	p.Due = time.Time{}
	return p
}

// WithdrawAttempt returns p pending again, with the attempt under way not counted.
// It is for an attempt that was interrupted through no fault of the effect.
func WithdrawAttempt(p store.EffectProgress) store.EffectProgress {
	p.Status = store.EffectPending
	p.Attempts--
	p.Owner = store.Lease{}
	p.Updated = time.Now()
	return p
}

// EndAttempt returns p after its attempt has succeeded, or has failed with err. After
// a failure the effect is pending if the schedule allows another attempt.
func EndAttempt(p store.EffectProgress, schedule consumer.Retry, err error) store.EffectProgress {
	p.Owner = store.Lease{}
	p.Updated = time.Now()
	p.Due = time.Time{}
	if err == nil {
		p.Status = store.EffectCompleted
		p.Error = ""
		return p
	}

	p.Error = cmp.Or(label.Cut(err.Error(), maxErrorText), "failed")
	delay, again := schedule.Next(int(p.Attempts), err)
	if !again {
		p.Status = store.EffectFailed
		return p
	}
	p.Status = store.EffectPending
	p.Due = p.Updated.Add(delay)
	return p
}
