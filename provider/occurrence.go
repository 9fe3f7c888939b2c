package provider

import (
	"context"
	"iter"
	"slices"
	"sync"
)

// Wrap returns a provider whose calls go to p through the Recorder. It counts the
// occurrences of each request from 1, so call Wrap anew for each run. Only a call
// that reaches its result uses up a number.
func (r *Recorder) Wrap(p Provider) Provider {
	return &countingProvider{
		Provider:    p,
		recorder:    r,
		occurrences: map[string]*occurrences{},
	}
}

// countingProvider gives each call its occurrence, and passes it to a Recorder.
//
// A call reserves a number when it starts, so two equal calls that run at once never
// share one. A call that ends without a result releases its number, and the next
// equal call gets the lowest number that is free.
type countingProvider struct {
	Provider
	recorder *Recorder

	// mu guards the map and its values. It is never held while a stream runs.
	mu          sync.Mutex
	occurrences map[string]*occurrences // by the hash of the request
}

// occurrences tracks which numbers of one request are in use.
type occurrences struct {
	// highest is the highest number that was ever reserved.
	highest int
	// released has the numbers up to highest that are free again, in ascending order.
	released []int
}

// Stream implements [Provider].
func (c *countingProvider) Stream(ctx context.Context, request Request) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		canonical, err := canonicalize(c.Info(), request)
		if err != nil {
			yield(nil, err)
			return
		}
		occurrence := c.reserve(canonical.hash)
		ended := false // whether the stream has reached its result or its error
		defer func() {
			if !ended { // the caller has left its loop, or something has panicked
				c.release(canonical.hash, occurrence)
			}
		}()

		call := modelCall{model: c.Provider, request: request, canonical: canonical, occurrence: occurrence}
		c.recorder.answer(ctx, call, func(event Event, err error) bool {
			if _, isResult := event.(Result); isResult {
				ended = true
			} else if err != nil {
				ended = true
				// The caller may retry from inside its loop, so the number must be
				// free before the caller sees the error.
				c.release(canonical.hash, occurrence)
			}
			return yield(event, err)
		})
	}
}

// reserve returns the lowest free occurrence of a request, which is then in use.
func (c *countingProvider) reserve(hash string) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	numbers := c.occurrences[hash]
	if numbers == nil {
		numbers = new(occurrences)
		c.occurrences[hash] = numbers
	}
	if len(numbers.released) > 0 {
		lowest := numbers.released[0]
		numbers.released = numbers.released[1:]
		return lowest
	}
	numbers.highest++
	return numbers.highest
}

// release frees an occurrence that reserve returned.
func (c *countingProvider) release(hash string, occurrence int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	numbers := c.occurrences[hash]
	numbers.released = append(numbers.released, occurrence)
	slices.Sort(numbers.released)
}
