package persist

import "fmt"

// Explain adds the store's error to err while the store is failing.
func (w *Writer[T, E, R]) Explain(err error) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.outage == nil {
		return err
	}
	return fmt.Errorf("%w; the store is failing: %w", err, w.outage)
}

// setOutage records the error that Explain adds. It takes the lock.
func (w *Writer[T, E, R]) setOutage(err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.outage = err
}

// losses counts the published entries that will never reach the log, because they
// were skipped or rejected. The writer's lock guards it.
type losses struct {
	total     int64
	reported  int64 // What total was when a flush last ended.
	lastCause error
}

// recordLoss counts published entries as lost. It takes the lock.
func (w *Writer[T, E, R]) recordLoss(count int64, cause error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.losses.total += count
	w.losses.lastCause = cause
}

// WatchLosses is called when a flush begins, and the function that it returns when the
// flush ends. That function returns an error, which matches [Log.Refused], if
// published entries were lost that no flush had reported before this one began.
// So flushes that overlap all report a loss, and a later one does not repeat it.
func (w *Writer[T, E, R]) WatchLosses() (end func() error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	reportedBefore := w.losses.reported
	return func() error {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.losses.reported = w.losses.total
		count := w.losses.total - reportedBefore
		if count == 0 {
			return nil
		}
		return &lossError{count: count, refused: w.log.Refused, lastCause: w.losses.lastCause}
	}
}

// lossError tells a flush that published entries were lost. It matches both
// Log.Refused and the cause of the last loss.
type lossError struct {
	count     int64
	refused   error
	lastCause error
}

func (e *lossError) Error() string {
	return fmt.Sprintf("eventhub: %d published events did not reach the log; the last cause: %v", e.count, e.lastCause)
}

func (e *lossError) Unwrap() []error { return []error{e.refused, e.lastCause} }
