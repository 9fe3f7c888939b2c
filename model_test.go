package eventhub_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"math"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/testkit/faulty"
)

var (
	modelFor  = flag.Duration("model.for", 0, "keep trying further seeds of the model test for this long")
	modelSeed = flag.Uint64("model.seed", 1, "the model test's first seed")
)

// TestRandomUseKeepsEveryPromise uses several hubs in turn on one failing store,
// notes what every call and every subscriber saw, and holds the notes against the
// promises. A seed fixes each goroutine's choices but not how they interleave, so
// repeat a failure with -count. For a long run:
//
//	go test -race -run RandomUse -model.for 2m
func TestRandomUseKeepsEveryPromise(t *testing.T) {
	const seeds = 150
	began := time.Now()
	for n := uint64(0); (n < seeds || time.Since(began) < *modelFor) && !t.Failed(); n++ {
		seed := *modelSeed + n
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { runModel(t, dice{rand.New(rand.NewPCG(seed, 0))}) })
		})
	}
}

// dice make the choices of one goroutine.
type dice struct{ *rand.Rand }

func (d dice) fork() dice       { return dice{rand.New(rand.NewPCG(d.Uint64(), d.Uint64()))} }
func (d dice) oneIn(n int) bool { return d.IntN(n) == 0 }

func pick[T any](d dice, choices ...T) T { return choices[d.IntN(len(choices))] }

// delay is in whole microseconds, so that an odd deadline meets no other timer.
func (d dice) delay(limit time.Duration) time.Duration {
	return time.Duration(d.Int64N(int64(limit))).Truncate(time.Microsecond)
}

func (d dice) filter() eventhub.Filter {
	return pick(d, all, all, eventhub.Filter{Session: "a"}, eventhub.Filter{Tenant: "acme"},
		eventhub.Filter{Session: "b", Tenant: "acme"}, eventhub.Filter{MinPriority: eventhub.PriorityHigh})
}

// span is when a call began and returned, in ticks of the model's counter.
type span struct{ began, ended int64 }

const never = math.MaxInt64

type outcome int

const (
	refused outcome = iota
	accepted
	repeated  // its idempotency key was taken
	undecided // a commit that stopped waiting
)

// attempt is one call of Publish or Commit. Its label is the event's agent.
type attempt struct {
	span
	label, author string
	number        int
	commit        bool
	outcome       outcome
	result        eventhub.Envelope // of a Publish, only the ID
	cause         eventhub.ID
}

const poison = "the store refuses this"

func deltaOf(env eventhub.Envelope) eventhub.TextDelta {
	delta, _ := env.Event.(eventhub.TextDelta)
	return delta
}

func labelOf(env eventhub.Envelope) string { return deltaOf(env).Agent }

// model is what outlasts a hub.
type model struct {
	t         *testing.T
	store     *faulty.Store
	ticks     atomic.Int64
	largest   string // the longest text of an event
	followers []*modelFollower
}

func (m *model) tick() int64             { return m.ticks.Add(1) }
func (m *model) name(kind string) string { return fmt.Sprint(kind, m.tick()) }

func (m *model) head() eventhub.Cursor {
	head, err := m.store.Head(context.Background())
	assert.NoError(m.t, err)
	return head
}

func runModel(t *testing.T, d dice) {
	m := &model{t: t, store: faulty.New(), largest: strings.Repeat("x", 700)}
	if d.oneIn(25) {
		m.largest = strings.Repeat("x", 300_000) // enough to send a slow follower back to the log
	}
	writes := d.fork()
	m.store.BeforeAppend = func(ctx context.Context, batch []eventhub.Entry) error {
		switch {
		case slices.ContainsFunc(batch, func(e eventhub.Entry) bool { return deltaOf(e.Envelope).Delta == poison }):
			return eventhub.ErrNotStored
		case writes.oneIn(100):
			panic("a broken store")
		case writes.oneIn(3):
			return backoff.Sleep(ctx, writes.delay(time.Millisecond))
		}
		return nil
	}

	lives := make([]*life, 1+d.IntN(3))
	for i := range lives {
		m.followers = append(m.followers, &modelFollower{dice: d.fork(), filter: d.filter(), from: m.head(), at: m.head()})
		lives[i] = m.live(d)
	}

	last := newRig(t, eventhub.Config{Store: m.store})
	log := last.stored(all)
	var following sync.WaitGroup
	for _, f := range m.followers {
		f.hurries = true
		following.Go(func() { f.follow(t, last.Hub) })
	}
	synctest.Wait()
	require.NoError(t, last.Close(t.Context()))
	following.Wait()
	m.check(lives, log)
}

// life is one hub, from New to Close.
type life struct {
	*model
	hub        *eventhub.Hub
	config     eventhub.Config
	background sync.WaitGroup

	witness   *audience // gets everything, and so gives the live side's order
	audiences list[*audience]
	attempts  list[*attempt]
	flushes   list[flushed]
	reports   list[report]
	toldLoss  atomic.Bool // a Flush or the Close returned ErrNotStored
	gaveUp    bool        // Close ran out of time
}

// flushed is a Flush that returned nil.
type flushed struct {
	span
	head      eventhub.Cursor
	byHandler bool
}

func (m *model) live(d dice) *life {
	l := &life{model: m}
	l.config = eventhub.Config{
		Store:        m.store,
		Logger:       slog.New(reportCollector{slog.DiscardHandler, &l.reports}),
		OnError:      pick(d, nil, func(*eventhub.SubscriberError) { runtime.Gosched() }),
		BacklogLimit: pick(d, 0, 1, 3000),
		StorePolicy:  pick(d, 0, 0, 0, eventhub.SkipOldest),
	}
	l.hub = eventhub.New(l.config)
	l.witness = &audience{name: "witness", limit: 1 << 30}
	_, err := l.hub.Observe(all, eventhub.Observer{OnEvent: func(env eventhub.Envelope) { l.note(l.witness, env) }},
		eventhub.WithBacklogLimit(l.witness.limit))
	require.NoError(m.t, err)

	for _, f := range m.followers {
		l.background.Go(func() { f.follow(m.t, l.hub) })
	}
	var working sync.WaitGroup
	for range 1 + d.IntN(5) {
		worker := &author{life: l, dice: d.fork(), name: m.name("worker")}
		working.Go(worker.work)
	}
	if d.oneIn(2) {
		working.Wait()
	} else {
		time.Sleep(d.delay(30 * time.Millisecond))
	}
	l.close(d)
	working.Wait()
	l.background.Wait()
	for _, a := range l.audiences.get() {
		if a.sub != nil {
			<-a.sub.Done()
			a.cutShort = a.cutShort || a.sub.Err() != nil
		}
	}
	synctest.Wait()
	m.store.Down.Store(false)
	return l
}

func (l *life) close(d dice) {
	patience := time.Hour
	if d.oneIn(4) {
		patience = d.delay(5*time.Millisecond) + 1
		l.store.Down.Store(d.oneIn(2))
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	err := l.hub.Close(ctx)
	l.noteLoss(err)
	if drain, gaveUp := errors.AsType[*eventhub.DrainError](err); gaveUp {
		l.gaveUp = true
		assert.Less(l.t, patience, time.Hour, "drain: deadlock: %v", err)
		assert.NotEmpty(l.t, drain.Behind, "drain: Close names who was behind")
	} else if ctx.Err() == nil {
		for _, s := range l.hub.Stats().Subscribers {
			assert.Contains(l.t, s.Name, "listener", "drain: a subscriber outlived Close")
		}
	}
	assert.ErrorIs(l.t, errOf(l.hub.Publish(l.t.Context(), "a", eventhub.TextDelta{})), eventhub.ErrClosed)
}

func (l *life) noteLoss(err error) {
	if errors.Is(err, eventhub.ErrNotStored) {
		l.toldLoss.Store(true)
	}
}

// author is a goroutine that publishes: a worker or a handler.
type author struct {
	*life
	dice
	name    string
	written int
	cause   eventhub.ID // what a handler is handling
}

func (w *author) work() {
	for range 40 {
		ctx, cancel := context.WithTimeout(w.t.Context(), pick(w.dice, time.Hour, time.Hour, time.Hour, w.delay(time.Millisecond)))
		switch n := w.IntN(100); {
		case n < 35:
			for range pick(w.dice, 1, 1, 1, 3, 3, 20) {
				w.send(ctx, false)
			}
		case n < 50:
			w.send(ctx, true)
		case n < 60:
			w.subscribe()
		case n < 64:
			w.listen()
		case n < 70:
			w.leave()
		case n < 76:
			w.flush(ctx)
		case n < 78:
			w.store.Down.Store(true)
			time.Sleep(w.delay(20 * time.Millisecond))
			w.store.Down.Store(false)
		case n < 80:
			w.store.LoseAnswers.Store(1)
		case n < 82:
			w.exceedLimits(ctx)
		case n < 88:
			w.checkStats()
		default:
			time.Sleep(w.delay(2 * time.Millisecond))
		}
		cancel()
	}
}

func (w *author) send(ctx context.Context, commit bool) {
	w.written++
	a := &attempt{label: w.life.name("event"), author: w.name, number: w.written, commit: commit, cause: w.cause}
	event := eventhub.TextDelta{Agent: a.label, Delta: pick(w.dice, "", "hi", w.largest)}
	if w.oneIn(300) {
		event.Delta = poison
	}
	if w.oneIn(3) {
		ctx = eventhub.WithTenant(ctx, "acme")
	}
	session := pick(w.dice, "a", "a", "b", "")
	options := []eventhub.PublishOption{eventhub.WithPriority(pick(w.dice, eventhub.PriorityLow, eventhub.PriorityHigh))}
	if commit && w.oneIn(4) {
		options = append(options, eventhub.IdempotencyKey(pick(w.dice, "k1", "k2")))
	}

	var err error
	if a.began = w.tick(); commit {
		a.result, err = w.hub.Commit(ctx, session, event, options...)
	} else {
		a.result.ID, err = w.hub.Publish(ctx, session, event, options...)
	}
	switch a.ended = w.tick(); {
	case err == nil && commit && labelOf(a.result) != a.label:
		a.outcome = repeated
	case err == nil:
		a.outcome = accepted
	case commit && (strings.Contains(err.Error(), "may still be stored") || errors.Is(err, eventhub.ErrClosed)):
		a.outcome, a.ended = undecided, never
	case ctx.Err() == nil && event.Delta != poison && !errors.Is(err, eventhub.ErrClosed):
		w.t.Errorf("%s was refused for no reason: %v", a.label, err)
	}
	w.attempts.add(a)
}

func (w *author) flush(ctx context.Context) {
	began := w.tick()
	err := w.hub.Flush(ctx)
	if w.noteLoss(err); err == nil {
		w.flushes.add(flushed{span{began, w.tick()}, w.head(), w.cause != eventhub.ID{}})
	}
}

func (w *author) exceedLimits(ctx context.Context) {
	session := pick(w.dice, "a\n", strings.Repeat("a", 257))
	assert.ErrorIs(w.t, errOf(w.hub.Publish(ctx, session, eventhub.TextDelta{})), eventhub.ErrInvalid, "limits")
}

func (w *author) checkStats() {
	const overhead = 500 // more than an event costs beyond its text
	before, audiences := w.hub.Stats().Subscribers, w.audiences.get()
	runtime.Gosched()
	for _, s := range w.hub.Stats().Subscribers {
		assert.GreaterOrEqual(w.t, min(s.Backlog, s.BacklogBytes), int64(0), "%+v", s)
		if i := slices.IndexFunc(before, func(b eventhub.SubscriberStats) bool { return b.Name == s.Name }); i >= 0 {
			assert.GreaterOrEqual(w.t, s.Delivered, before[i].Delivered, s.Name)
		}
		i := slices.IndexFunc(audiences, func(a *audience) bool { return a.name == s.Name })
		if i >= 0 && audiences[i].policy != eventhub.WaitForRoom { // which commits and reactions may overfill
			assert.LessOrEqual(w.t, int(s.BacklogBytes), max(audiences[i].limit, len(w.largest)+overhead), "bounded: %s", s.Name)
		}
	}
}

// audience is a subscription or a live listener.
type audience struct {
	name    string
	filter  eventhub.Filter
	policy  eventhub.Policy
	limit   int
	joining span
	sub     *eventhub.Subscription // nil for a listener
	stop    func()
	leftAt  atomic.Int64 // when stop was first called, or 0

	// Its own goroutine writes these.
	seen     []sighting
	failedOn []string
	skipped  int64 // as a listener was told
	cutShort bool  // it ended in a way that drops its backlog
}

type sighting struct {
	eventhub.Envelope
	at   int64
	head eventhub.Cursor
}

func (l *life) note(a *audience, env eventhub.Envelope) {
	a.seen = append(a.seen, sighting{env, l.tick(), l.head()})
}

func (w *author) newAudience(kind string, policies ...eventhub.Policy) (*audience, []eventhub.SubscribeOption) {
	a := &audience{name: w.life.name(kind), filter: w.filter(), policy: pick(w.dice, policies...), limit: pick(w.dice, 1, 1000, 5000, 1<<30)}
	a.joining.began = w.tick()
	return a, []eventhub.SubscribeOption{eventhub.WithName(a.name), eventhub.WithPolicy(a.policy), eventhub.WithBacklogLimit(a.limit)}
}

func (w *author) subscribe() {
	a, options := w.newAudience("subscriber", eventhub.SkipOldest, eventhub.WaitForRoom, eventhub.Disconnect)
	handler, slow, subscribed := &author{life: w.life, dice: w.fork(), name: a.name}, w.oneIn(2), make(chan struct{})
	defer close(subscribed)
	handle := func(ctx context.Context, events []eventhub.Envelope) error {
		if <-subscribed; slow {
			time.Sleep(handler.delay(500 * time.Microsecond))
		}
		for _, env := range events {
			w.note(a, env)
		}
		return handler.react(ctx, a, events[0])
	}
	var err error
	if w.oneIn(4) {
		a.sub, err = w.hub.SubscribeBatch(a.name, a.filter, eventhub.Batch{Size: 1 + w.IntN(12), Wait: time.Millisecond},
			func(ctx context.Context, events []eventhub.Envelope) error {
				return handle(eventhub.WithCause(ctx, events[0]), events)
			}, options...)
	} else {
		a.sub, err = w.hub.Subscribe(a.name, a.filter, func(ctx context.Context, env eventhub.Envelope) error {
			return handle(ctx, []eventhub.Envelope{env})
		}, options...)
	}
	if a.joining.ended = w.tick(); err != nil {
		assert.ErrorIs(w.t, err, eventhub.ErrClosed)
		return
	}
	a.stop = a.sub.Close
	w.audiences.add(a)
}

// react does what a handler may do. Only first-hand events get an answer, so
// that the reactions come to an end.
func (w *author) react(ctx context.Context, a *audience, env eventhub.Envelope) error {
	w.cause = env.ID
	switch n := w.IntN(200); {
	case n < 6:
		a.failedOn = append(a.failedOn, env.ID.String())
		if n < 2 {
			panic("a broken handler")
		} else if n < 4 {
			runtime.Goexit()
		}
		return errors.New("a failed handler")
	case env.CausedBy != eventhub.ID{}:
	case n < 18:
		w.send(ctx, n < 9)
	case n < 20:
		w.flush(ctx)
	case n == 20:
		w.subscribe()
	case n == 21:
		w.leave()
	case n == 22:
		a.cutShort = true
		a.sub.Close()
	}
	return nil
}

func (w *author) listen() {
	a, options := w.newAudience("listener", eventhub.SkipOldest, eventhub.Disconnect)
	ctx, cancel := context.WithCancel(w.t.Context())
	events, d := w.hub.Live(ctx, a.filter, options...), w.fork()
	a.joining.ended, a.stop = w.tick(), cancel
	listening := slices.ContainsFunc(w.hub.Stats().Subscribers, func(s eventhub.SubscriberStats) bool { return s.Name == a.name })
	w.audiences.add(a)
	w.background.Go(func() {
		for env, err := range events {
			if skipped, ok := errors.AsType[*eventhub.SkippedError](err); ok {
				a.skipped += skipped.Count
			} else if err != nil {
				a.cutShort = !errors.Is(err, eventhub.ErrClosed) || !listening
			} else if w.note(a, env); d.oneIn(4) {
				time.Sleep(d.delay(time.Millisecond))
			}
		}
	})
}

// leave ends somebody else's subscription or listening.
func (w *author) leave() {
	if audiences := w.audiences.get(); len(audiences) > 0 {
		if a := pick(w.dice, audiences...); a.name != w.name {
			a.leftAt.CompareAndSwap(0, w.tick())
			a.stop()
		}
	}
}

// modelFollower follows the log from hub to hub, and resumes after every break.
type modelFollower struct {
	dice
	filter   eventhub.Filter
	from, at eventhub.Cursor
	hurries  bool
	seen     []eventhub.Envelope
}

func (f *modelFollower) follow(t *testing.T, hub *eventhub.Hub) {
	for {
		feed, err := hub.OpenFollow(f.filter, f.at)
		if err != nil {
			assert.ErrorIs(t, err, eventhub.ErrClosed)
			return
		}
		for more := true; more && !errors.Is(err, eventhub.ErrClosed); more = !f.oneIn(20) {
			ctx, cancel := context.WithTimeout(t.Context(), pick(f.dice, time.Hour, time.Microsecond+f.delay(time.Millisecond)))
			var events []eventhub.Envelope
			events, err = feed.Next(ctx)
			cancel()
			if f.seen = append(f.seen, events...); errors.Is(err, faulty.ErrDown) || !f.hurries && f.oneIn(8) {
				time.Sleep(time.Microsecond + f.delay(10*time.Millisecond))
			}
		}
		feed.Close()
		f.at = feed.Cursor()
	}
}

// report is a failure that a hub logged. Unlike OnError's, these cannot be skipped.
type report struct {
	subscriber, id string
	err            error
}

type reportCollector struct {
	slog.Handler
	reports *list[report]
}

func (reportCollector) Enabled(context.Context, slog.Level) bool { return true }

func (c reportCollector) Handle(_ context.Context, record slog.Record) error {
	var r report
	for attr := range record.Attrs {
		switch attr.Key {
		case "subscriber":
			r.subscriber = attr.Value.String()
		case "id":
			r.id = attr.Value.String()
		case "error":
			r.err, _ = attr.Value.Any().(error)
		}
	}
	c.reports.add(r)
	return nil
}

// reported returns the IDs of the events that a subscriber was reported to have
// failed on, and how many it was reported to have skipped.
func (l *life) reported(subscriber string) (failedOn []string, skipped int64) {
	for _, r := range l.reports.get() {
		if r.subscriber != subscriber {
			continue
		}
		if s, ok := errors.AsType[*eventhub.SkippedError](r.err); ok {
			skipped += s.Count
		} else if r.id != "" {
			failedOn = append(failedOn, r.id)
		}
	}
	return failedOn, skipped
}

func (m *model) check(lives []*life, log []eventhub.Envelope) {
	attempts := map[string]*attempt{}
	for _, l := range lives {
		for _, a := range l.attempts.get() {
			attempts[a.label] = a
		}
	}
	stored, positions := m.checkOrder("the log", log, attempts), map[string]int64{}
	for _, env := range log {
		if env.Session != "" {
			positions[env.Session]++
		}
		m.hold(env.Position == positions[env.Session], "order: %s has position %d", labelOf(env), env.Position)
	}
	for _, l := range lives {
		live := each(l.witness.seen, func(s sighting) eventhub.Envelope { return s.Envelope })
		l.checkAttempts(m.checkOrder("the live side", live, attempts), stored)
		for _, a := range l.audiences.get() {
			l.checkAudience(a, live, attempts)
		}
		for _, s := range l.witness.seen {
			env, isStored := stored[labelOf(s.Envelope)]
			m.hold(!attempts[labelOf(s.Envelope)].commit || isStored && env.Cursor.Seq() <= s.head.Seq(),
				"durability: %s was delivered before it was stored", labelOf(s.Envelope))
		}
		require.EqualValues(m.t, len(live), l.hub.Stats().Published)
	}
	for _, f := range m.followers {
		want := slices.DeleteFunc(slices.Clone(log), func(env eventhub.Envelope) bool {
			return env.Cursor.Seq() <= f.from.Seq() || !f.filter.Match(env)
		})
		m.hold(slices.Equal(want, f.seen), "exact resume: a follower saw %v, not %v", each(f.seen, labelOf), each(want, labelOf))
	}
}

// hold is require.True at a fraction of its cost, since it runs for every event.
func (m *model) hold(kept bool, format string, args ...any) {
	if !kept {
		m.t.Helper()
		m.t.Fatalf(format, args...)
	}
}

// checkOrder checks that events has only what was accepted, once and in each
// author's order. It returns them by label.
func (m *model) checkOrder(where string, events []eventhub.Envelope, attempts map[string]*attempt) map[string]eventhub.Envelope {
	byLabel, usedIDs, latest := map[string]eventhub.Envelope{}, map[eventhub.ID]bool{}, map[string]int{}
	for _, env := range events {
		a := attempts[labelOf(env)]
		m.hold(a != nil && (a.outcome == accepted || a.outcome == undecided), "%s has %s, which was not accepted", where, labelOf(env))
		_, twice := byLabel[a.label]
		m.hold(!twice, "%s has %s twice", where, a.label)
		m.hold(!usedIDs[env.ID] && env.ID.Version() == 7, "identity: %s has the ID %s in %s", a.label, env.ID, where)
		m.hold(env.CausedBy == a.cause, "%s has the wrong cause in %s", a.label, where)
		if byLabel[a.label], usedIDs[env.ID] = env, true; a.outcome == accepted {
			m.hold(env.ID == a.result.ID, "identity: %s has another ID in %s", a.label, where)
			m.hold(a.number > latest[a.author], "order: %s is late in %s", a.label, where)
			latest[a.author] = a.number
		}
	}
	return byLabel
}

func (l *life) checkAttempts(live, stored map[string]eventhub.Envelope) {
	refusals, skipped := l.reported("store")
	flushes := l.flushes.get()
	var missing int64
	for _, a := range l.attempts.get() {
		heard, isLive := live[a.label]
		env, isStored := stored[a.label]
		l.hold(isLive || a.outcome != accepted, "drain: %s was not delivered", a.label)
		l.hold(!isLive || !isStored || asLive([]eventhub.Envelope{env})[0] == heard, "identity: %s differs in the log", a.label)
		switch {
		case a.outcome == refused:
		case a.outcome == undecided:
			l.hold(isLive == isStored || l.gaveUp, "%s was stored and not delivered", a.label)
		case a.commit:
			l.hold(a.result == stored[labelOf(a.result)], "durability: the log lacks what the commit of %s returned", a.label)
		case deltaOf(heard).Delta == poison:
			l.hold(l.gaveUp || skipped > 0 || slices.Contains(refusals, heard.ID.String()), "the refusal of %s was not reported", a.label)
			l.hold(l.gaveUp || l.toldLoss.Load(), "durability: no Flush told of the loss of %s", a.label)
		default:
			if !isStored {
				missing++
			}
			if isStored || skipped == 0 {
				l.checkFlushed(a, flushes, env.Cursor)
			}
		}
	}
	l.hold(skipped == 0 || l.config.StorePolicy == eventhub.SkipOldest, "bounded: the store skipped")
	l.hold(l.gaveUp || missing <= skipped, "the log lacks %d events, and %d were reported", missing, skipped)
	l.hold(l.gaveUp || missing == 0 || l.toldLoss.Load(), "durability: no Flush told of %d skipped events", missing)
}

// checkFlushed checks that each Flush after a covered the cursor that it was
// stored at, which is zero if it never was.
func (l *life) checkFlushed(a *attempt, flushes []flushed, at eventhub.Cursor) {
	for _, f := range flushes {
		l.hold(a.ended > f.began || !at.IsZero() && at.Seq() <= f.head.Seq(), "durability: Flush returned before %s was stored", a.label)
	}
}

// checkAudience checks that a saw an unbroken stretch of the live side, but for
// the skips that were reported, which covers all the time that it was subscribed.
func (l *life) checkAudience(a *audience, live []eventhub.Envelope, attempts map[string]*attempt) {
	failedOn, skipped := l.reported(a.name)
	require.Equal(l.t, a.failedOn, failedOn, "isolation: the reports about %s", a.name)
	l.hold(skipped == 0 || a.policy == eventhub.SkipOldest, "bounded: %s skipped against its policy", a.name)
	l.hold(a.sub != nil || a.skipped == skipped || a.cutShort, "bounded: %s was told of other skips than the log", a.name)

	unseen, leftAt := a.seen, a.leftAt.Load()
	var possible, gap, missed int64
	started := false
	for _, env := range live {
		if !a.filter.Match(env) {
			continue
		}
		call := attempts[labelOf(env)]
		if call.ended > a.joining.began {
			possible++
		}
		switch owed := call.began > a.joining.ended && (leftAt == 0 || call.ended < leftAt); {
		case len(unseen) > 0 && unseen[0].Envelope == env:
			l.hold(call.ended > a.joining.began, "%s saw %s, from before it subscribed", a.name, call.label)
			started, unseen, missed, gap = true, unseen[1:], missed+gap, 0
		case owed && !a.cutShort && !l.gaveUp:
			started, missed, gap = true, missed+gap+1, 0
		case started || owed:
			started, gap = true, gap+1
		}
	}
	l.hold(len(unseen) == 0, "order: %s saw %d events out of order, changed or twice", a.name, len(unseen))
	l.hold(missed <= skipped, "%s missed %d events, and %d were reported", a.name, missed, skipped)
	l.hold(int64(len(a.seen))+skipped <= possible, "bounded: %s was reported to skip more than there was", a.name)

	for _, f := range l.flushes.get() {
		for _, s := range a.seen {
			l.hold(a.sub == nil || f.byHandler || s.at < f.ended || attempts[labelOf(s.Envelope)].ended > f.began,
				"Flush returned before %s had handled everything", a.name)
		}
	}
}
