// Package task runs a background goroutine that can be stopped and waited for.
// The hub uses it for the work that no subscriber does: pruning the log, and
// reading its end for followers.
package task

import "context"

// Task is one running goroutine. Its methods are safe for concurrent use.
type Task struct {
	cancel context.CancelFunc
	done   chan struct{} // closed when the goroutine has ended
}

// Start calls run on a new goroutine, with a context that only [Task.Cancel] and
// [Task.Stop] end.
func Start(run func(context.Context)) *Task {
	ctx, cancel := context.WithCancel(context.Background())
	t := &Task{cancel: cancel, done: make(chan struct{})}
	go func() {
		defer close(t.done)
		run(ctx)
	}()
	return t
}

// Cancel ends the task's context and does not wait.
func (t *Task) Cancel() { t.cancel() }

// Stop cancels the task and waits for its goroutine, as long as ctx allows. A nil
// Task is one that was never started, and Stop returns at once.
func (t *Task) Stop(ctx context.Context) {
	if t == nil {
		return
	}
	t.cancel()
	select {
	case <-t.done:
	case <-ctx.Done():
	}
}
