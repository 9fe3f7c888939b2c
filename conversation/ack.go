package conversation

import (
	"context"
	"errors"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/conversation/internal/effects"
	"github.com/eventhub-go/eventhub/internal/base/grace"
	"github.com/eventhub-go/eventhub/internal/base/retry"
	"github.com/eventhub-go/eventhub/internal/base/wake"
	"github.com/eventhub-go/eventhub/store"
)

// This file is the part of a delivery that sends one open effect until it is
// acknowledged, and records the attempts. Its methods keep the progress in the effect
// that they are given up to date.

var errNoAck = errors.New("the client was connected and sent no ack (Config.AckTimeout)")

// minResendDelay is the least wait between the timeout of one attempt and the next attempt.
const minResendDelay = time.Millisecond

// acknowledge passes on an ack from the client. It ignores any ID but the awaited one,
// since a client also acknowledges repeats and effects that were finished already.
func (d *delivery) acknowledge(id string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if id == d.awaitedID {
		wake.Poke(d.acked)
	}
}

// hasAck reports whether an ack has come that is yet to be handled. A select picks at
// random among its ready cases, so the other cases check this to let an ack win.
func (d *delivery) hasAck() bool { return len(d.acked) > 0 }

// deliverOpen sends an open effect, and returns nil once it is finished. If it has to
// stop before that, it completes the effect if an ack has come, and otherwise withdraws
// the attempt, so that a disconnect uses up none.
func (d *delivery) deliverOpen(ctx context.Context, effect *store.Effect, frame serverFrame) error {
	// An ack is worth storing even if the client leaves right after it.
	writeCtx, cancel := grace.Extend(ctx)
	defer cancel()

	d.expect(store.OutboxHead{Open: effect.Number}, effect.ID)
	err := d.sendUntilFinished(ctx, writeCtx, effect, frame)
	if err == nil {
		return nil
	}
	// If one of these writes fails, the effect stays open and is sent again.
	select {
	case <-d.acked:
		_ = d.finish(writeCtx, effect, nil)
	default:
		if effect.Status == store.EffectExecuting {
			_ = d.saveProgress(writeCtx, effect, effects.WithdrawAttempt(effect.EffectProgress))
		}
	}
	return err
}

// sendUntilFinished sends an effect's frame on the schedule of [Config.Redelivery]. It
// returns nil once the effect is finished: by this client's ack, by somebody else, or
// because its attempts are used up. It waits under ctx, and stores under writeCtx.
func (d *delivery) sendUntilFinished(ctx, writeCtx context.Context, effect *store.Effect, frame serverFrame) error {
	// The alarm stands in turn for the timeout of an attempt and for the start of the
	// next. An ack counts during either wait.
	var alarm wake.Alarm
	defer alarm.Stop()
	attemptUnderWay := true
	if err := d.sendAttempt(writeCtx, effect, frame, &alarm); err != nil {
		return err
	}

	for effect.Status.Open() {
		var err error
		select {
		case <-d.acked:
			err = d.finish(writeCtx, effect, nil)
		case <-d.headChanged:
			if !d.hasAck() {
				err = d.refreshStatus(ctx, effect)
			}
		case <-alarm.Rung():
			if attemptUnderWay {
				err = d.timeOutAttempt(writeCtx, effect)
				alarm.Set(max(time.Until(effect.Due), minResendDelay))
			} else {
				err = d.sendAttempt(writeCtx, effect, frame, &alarm)
			}
			attemptUnderWay = !attemptUnderWay
		case <-ctx.Done():
			err = context.Cause(ctx)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// sendAttempt sends an effect's frame, sets timeout for its ack, and records the
// attempt. Recording comes last, which spares the client a wait for the disk.
func (d *delivery) sendAttempt(
	ctx context.Context, effect *store.Effect, frame serverFrame, timeout *wake.Alarm,
) error {
	if err := d.conn.send(frame); err != nil {
		return err
	}
	timeout.Set(d.conn.service.config.AckTimeout)
	if effect.Status != store.EffectPending {
		return nil // an attempt is recorded already, such as another connection's
	}
	return d.saveProgress(ctx, effect, effects.BeginAttempt(effect.EffectProgress, store.Lease{}))
}

// timeOutAttempt records that the attempt under way got no ack in time. It does nothing
// if the ack has just come, or if no attempt is recorded any more.
func (d *delivery) timeOutAttempt(ctx context.Context, effect *store.Effect) error {
	if d.hasAck() || effect.Status != store.EffectExecuting {
		return nil
	}
	next := effects.EndAttempt(effect.EffectProgress, d.conn.service.config.Redelivery, errNoAck)
	err := d.saveProgress(ctx, effect, next)
	if effect.Status == store.EffectFailed {
		d.logGivingUp(ctx, effect, errNoAck)
	}
	return err
}

// finish completes an open effect or, given a permanent error as cause, fails it. It
// writes again as long as other connections change the effect and leave it open.
func (d *delivery) finish(ctx context.Context, effect *store.Effect, cause error) error {
	for effect.Status.Open() {
		progress := effect.EffectProgress
		// The attempt may not have been recorded, or another connection may have withdrawn it.
		progress.Attempts = max(progress.Attempts, 1)
		if err := d.saveProgress(ctx, effect, effects.EndAttempt(progress, consumer.Retry{}, cause)); err != nil {
			return err
		}
	}
	return nil
}

// saveProgress stores an effect's next progress, and waits out an outage. If somebody
// else has changed the effect first, it stores nothing and adopts their progress.
func (d *delivery) saveProgress(ctx context.Context, effect *store.Effect, next store.EffectProgress) error {
	err := d.backend.RetryPolicy().Do(ctx, func() error {
		return d.backend.UpdateEffect(ctx, store.Lease{}, effect.ID, effect.EffectProgress, next)
	})
	if errors.Is(err, eventhub.ErrNotFound) {
		return d.reloadProgress(ctx, effect)
	}
	if err != nil {
		return err
	}
	effect.EffectProgress = next
	return nil
}

// reloadProgress reads an effect's progress from the store. An effect that has been
// removed counts as completed.
func (d *delivery) reloadProgress(ctx context.Context, effect *store.Effect) error {
	stored, err := retry.Fetch(ctx, d.backend.RetryPolicy(), func() (store.Effect, error) {
		return d.backend.Find(ctx, effect.ID)
	})
	if errors.Is(err, eventhub.ErrNotFound) {
		effect.EffectProgress = store.EffectProgress{Status: store.EffectCompleted}
		return nil
	}
	if err != nil {
		return err
	}
	effect.EffectProgress = stored.EffectProgress
	return nil
}
