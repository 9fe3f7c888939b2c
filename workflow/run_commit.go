package workflow

import (
	"context"

	"github.com/eventhub-go/eventhub"
)

// fullBatch is how many staged events make a commit due while there is more to handle.
// A batch may pass it, because the consequences of one step are never split.
const fullBatch = 256

// batch is a run's next commit, and the work that must not begin before that is stored.
type batch struct {
	// events are staged: they are in the progress, but not yet on the tape.
	events []eventhub.Envelope

	// workers are to be started.
	workers []*worker
	// waiters are to be closed, which lets the workers that sent them go on.
	waiters []chan struct{}
	// questions are to be given to the input handler.
	questions []eventhub.Envelope
}

func (b *batch) full() bool { return len(b.events) >= fullBatch }

// prepare makes the envelope of one of the run's events, with the origin that ctx has.
func (l *loop) prepare(ctx context.Context, event eventhub.Event, cause eventhub.ID) (eventhub.Envelope, error) {
	l.openSpan()
	return l.rt.hub.Prepare(ctx, l.session, event, eventhub.CausedBy(cause))
}

// prepareAll makes the envelopes of events that have one cause.
func (l *loop) prepareAll(events []eventhub.Event, cause eventhub.ID) ([]eventhub.Envelope, error) {
	envelopes := make([]eventhub.Envelope, len(events))
	for i, event := range events {
		env, err := l.prepare(l.ctx, event, cause)
		if err != nil {
			return nil, err
		}
		envelopes[i] = env
	}
	return envelopes, nil
}

// stage folds envelopes into the progress and adds them to the next commit.
func (l *loop) stage(envelopes ...eventhub.Envelope) {
	for _, env := range envelopes {
		l.progress.fold(env)
	}
	l.batch.events = append(l.batch.events, envelopes...)
}

// stageEvent prepares and stages an event that has the run's actor and trace.
func (l *loop) stageEvent(event eventhub.Event, cause eventhub.ID) error {
	env, err := l.prepare(l.ctx, event, cause)
	if err != nil {
		return err
	}
	l.stage(env)
	return nil
}

// stageReaction prepares and stages an event that has the actor and trace of its cause.
func (l *loop) stageReaction(event eventhub.Event, cause eventhub.Envelope) error {
	env, err := l.prepare(eventhub.WithCause(l.ctx, cause), event, cause.ID)
	if err != nil {
		return err
	}
	l.stage(env)
	return nil
}

// stageWorker adds the worker for a job whose agent:started has just been staged.
func (l *loop) stageWorker(j *job, input jobInput) {
	l.batch.workers = append(l.batch.workers, newWorker(l.run, j, input))
}

// commit stores the staged events in one transaction, and waits out an outage of the
// store. If it fails, the events are dropped and result.storeErr says why.
func (l *loop) commit() error {
	if len(l.batch.events) == 0 {
		return nil
	}
	stored, err := l.rt.writeTape(l.writeCtx, l.held, l.batch.events)
	l.batch.events = nil
	l.result.storeErr = err
	if err != nil {
		return err
	}

	l.result.committed = true
	if l.watcher.after.IsZero() {
		l.watcher.after = stored[0].Cursor
	}
	l.stored.advance(l.state, stored)
	if l.stored.snapshotDue() {
		l.stored.cost = 0
		l.rt.saveSnapshot(l.writeCtx, l.state, stored[len(stored)-1])
	}
	return nil
}

// dispatch starts the work that waited for the commit that has just succeeded.
func (l *loop) dispatch() {
	for _, w := range l.batch.workers {
		l.workers++
		go w.main(l.ctx)
	}
	for _, waiter := range l.batch.waiters {
		close(waiter)
	}
	for _, asked := range l.batch.questions {
		l.startInputHandler(asked)
	}
	l.batch = batch{}
}
