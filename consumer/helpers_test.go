package consumer_test

import (
	"context"
	"log/slog"
	"slices"
	"strconv"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/internal/testkit/faulty"
	"github.com/eventhub-go/eventhub/internal/testkit/leaks"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
)

func TestMain(m *testing.M) { leaks.Main(m) }

const name = "mail"

// rig is a hub on a fake clock. Its events are deltas that hold a number.
type rig struct {
	t     *testing.T
	store *faulty.Store
	hub   *eventhub.Hub
	count int

	mu    sync.Mutex
	calls []call
}

type call struct {
	eventhub.Envelope
	n, attempt int
	at         time.Time
}

func inBubble(t *testing.T, test func(*testing.T, *rig)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, store: faulty.New()}
		r.hub = newHub(t, r.store)
		test(t, r)
	})
}

func newHub(t *testing.T, store eventhub.Store) *eventhub.Hub {
	hub := eventhub.New(eventhub.Config{Store: store, Logger: slog.New(slog.DiscardHandler)})
	t.Cleanup(func() { require.NoError(t, hub.Close(context.Background())) })
	return hub
}

// add stores n more events in each session, in turns.
func (r *rig) add(n int, sessions ...string) {
	r.t.Helper()
	for range n {
		for _, session := range sessions {
			r.count++
			_, err := r.hub.Publish(r.t.Context(), session, sample.Delta(strconv.Itoa(r.count)))
			require.NoError(r.t, err)
		}
	}
	require.NoError(r.t, r.hub.Flush(r.t.Context()))
	synctest.Wait()
}

func numberOf(env eventhub.Envelope) int {
	delta, _ := env.Event.(eventhub.TextDelta)
	n, _ := strconv.Atoi(delta.Delta)
	return n
}

// start runs a consumer that notes each call and then asks answer, which may be nil.
func (r *rig) start(config consumer.Config, answer func(context.Context, call) error) (stop func() error) {
	return r.startOn(r.hub, config, answer)
}

func (r *rig) startOn(hub *eventhub.Hub, config consumer.Config, answer func(context.Context, call) error) (stop func() error) {
	config.Name = name
	config.Handler = func(ctx context.Context, env eventhub.Envelope) error {
		c := call{env, numberOf(env), consumer.AttemptOf(ctx), time.Now()}
		r.mu.Lock()
		r.calls = append(r.calls, c)
		r.mu.Unlock()
		if answer == nil {
			return nil
		}
		return answer(ctx, c)
	}
	stop = run(r.t, hub, config)
	synctest.Wait()
	return stop
}

func run(t *testing.T, hub *eventhub.Hub, config consumer.Config) (stop func() error) {
	ctx, cancel := context.WithCancel(context.Background())
	ended := make(chan error, 1)
	go func() { ended <- consumer.Run(ctx, hub, config) }()
	stop = sync.OnceValue(func() error {
		cancel()
		return <-ended
	})
	t.Cleanup(func() { _ = stop() })
	return stop
}

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

// taken returns the calls since it was last asked.
func (r *rig) taken() (calls []call) {
	synctest.Wait()
	r.mu.Lock()
	defer r.mu.Unlock()
	calls, r.calls = r.calls, nil
	return calls
}

func (r *rig) numbers() (numbers []int) {
	for _, c := range r.taken() {
		numbers = append(numbers, c.n)
	}
	return numbers
}

func (r *rig) status() consumer.Status {
	r.t.Helper()
	synctest.Wait()
	status, err := consumer.Get(r.t.Context(), r.hub, name)
	require.NoError(r.t, err)
	return status
}

func (r *rig) letters() (letters []consumer.DeadLetter) {
	r.t.Helper()
	synctest.Wait()
	for letter, err := range consumer.DeadLetters(r.t.Context(), r.hub, name) {
		require.NoError(r.t, err)
		letters = append(letters, letter)
	}
	return letters
}

func (r *rig) stored(filter eventhub.Filter) (numbers []int) {
	for env, err := range r.hub.History(r.t.Context(), filter, eventhub.Cursor{}) {
		require.NoError(r.t, err)
		numbers = append(numbers, numberOf(env))
	}
	return numbers
}

func bySession(calls []call) map[string][]int {
	numbers := map[string][]int{}
	for _, c := range calls {
		numbers[c.Session] = append(numbers[c.Session], c.n)
	}
	return numbers
}

// failing answers err to the events with those numbers.
func failing(err error, numbers ...int) func(context.Context, call) error {
	return func(_ context.Context, c call) error {
		if slices.Contains(numbers, c.n) {
			return err
		}
		return nil
	}
}
