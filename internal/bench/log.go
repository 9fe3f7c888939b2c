package main

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store/sqlite"
)

func logRows() []row {
	return []row{
		{name: "Publish then Flush, fsynced", ours: onSQLite(hubAppend), peer: onJetStream(false, jetStreamAppend), peerName: "JetStream, async, no fsync", n: 300_000, targetSpeed: 1.2},
		{name: "Commit from 64 goroutines", ours: onSQLite(hubCommit), peer: onJetStream(true, jetStreamCommit), peerName: "JetStream, SyncAlways", n: 64_000, peerN: 6400, targetSpeed: 8},
		{name: "History, decoded", ours: onSQLite(hubHistory), peer: onJetStream(false, jetStreamHistory), peerName: "JetStream ordered consumer", n: 300_000, targetSpeed: 1},
	}
}

type hubWork func(ctx context.Context, hub *eventhub.Hub, n int) (result, error)

func onSQLite(work hubWork) side {
	return func(dir string, n int) (result, error) {
		ctx := context.Background()
		store, err := sqlite.Open(ctx, filepath.Join(dir, "events.db"))
		if err != nil {
			return result{}, err
		}
		hub := eventhub.New(eventhub.Config{Store: store})
		r, err := work(ctx, hub, n)
		return r, errors.Join(err, hub.Close(ctx), store.Close())
	}
}

func expectStored(ctx context.Context, hub *eventhub.Hub, n int) error {
	head, err := hub.Head(ctx)
	if err == nil && head.Seq() != int64(n) {
		err = fmt.Errorf("stored %d of %d events", head.Seq(), n)
	}
	return err
}

func hubAppend(ctx context.Context, hub *eventhub.Hub, n int) (result, error) {
	r, err := timed(n, func() error { return publishAll(ctx, hub, n) })
	return r, errors.Join(err, expectStored(ctx, hub, n))
}

// concurrently shares n calls among 64 goroutines.
func concurrently(n int, call func(i int) error) (result, error) {
	const goroutines = 64
	return timed(n, func() error {
		var errs [goroutines]error
		var done sync.WaitGroup
		for g := range goroutines {
			done.Go(func() {
				for i := g; i < n && errs[g] == nil; i += goroutines {
					errs[g] = call(i)
				}
			})
		}
		done.Wait()
		return errors.Join(errs[:]...)
	})
}

func hubCommit(ctx context.Context, hub *eventhub.Hub, n int) (result, error) {
	r, err := concurrently(n, func(i int) error {
		_, err := hub.Commit(ctx, sessionAt(i), eventAt(i))
		return err
	})
	return r, errors.Join(err, expectStored(ctx, hub, n))
}

func hubHistory(ctx context.Context, hub *eventhub.Hub, n int) (result, error) {
	if err := publishAll(ctx, hub, n); err != nil {
		return result{}, err
	}
	read := func(visit func(seen int)) error {
		seen := 0
		for _, err := range hub.History(ctx, eventhub.Filter{}, eventhub.Cursor{}) {
			if err != nil {
				return err
			}
			seen++
			visit(seen)
		}
		return expectAll([]counter{{n: seen}}, n)
	}
	r, err := timed(n, func() error { return read(func(int) {}) })
	liveHeap() // empties the pools that publishing filled
	before, most := liveHeap(), int64(0)
	err = errors.Join(err, read(func(seen int) {
		if seen%max(n/10, 1) == 0 {
			most = max(most, liveHeap()-before)
		}
	}))
	r.note = fmt.Sprintf("holds at most %d KiB", most>>10)
	return r, err
}

type jetStreamWork func(ctx context.Context, js jetstream.JetStream, n int) (result, error)

// onJetStream embeds a server with a file store, and connects without a socket.
func onJetStream(syncAlways bool, work jetStreamWork) side {
	return func(dir string, n int) (result, error) {
		ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
		defer cancel()
		s, err := server.NewServer(&server.Options{JetStream: true, StoreDir: dir, SyncAlways: syncAlways, DontListen: true, NoLog: true, NoSigs: true})
		if err != nil {
			return result{}, err
		}
		s.Start()
		defer s.WaitForShutdown()
		defer s.Shutdown()
		if !s.ReadyForConnections(time.Minute) {
			return result{}, errors.New("the NATS server did not start")
		}
		conn, err := nats.Connect("", nats.InProcessServer(s))
		if err != nil {
			return result{}, err
		}
		defer conn.Close()
		js, err := jetstream.New(conn)
		if err != nil {
			return result{}, err
		}
		stream, err := js.CreateStream(ctx, jetstream.StreamConfig{Name: "events", Subjects: sessions[:], Storage: jetstream.FileStorage})
		if err != nil {
			return result{}, err
		}
		r, err := work(ctx, js, n)
		if err != nil {
			return r, err
		}
		info, err := stream.Info(ctx)
		if err != nil {
			return r, err
		}
		return r, expectAll([]counter{{n: int(info.State.Msgs)}}, n)
	}
}

func jetStreamAppend(ctx context.Context, js jetstream.JetStream, n int) (result, error) {
	return timed(n, func() error {
		for i := range n {
			if _, err := js.PublishAsync(sessionAt(i), bytesAt(i), jetstream.WithStallWait(time.Minute)); err != nil {
				return err
			}
		}
		select {
		case <-js.PublishAsyncComplete():
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	})
}

func jetStreamCommit(ctx context.Context, js jetstream.JetStream, n int) (result, error) {
	return concurrently(n, func(i int) error {
		_, err := js.Publish(ctx, sessionAt(i), bytesAt(i))
		return err
	})
}

// jetStreamHistory leaves the payloads undecoded.
func jetStreamHistory(ctx context.Context, js jetstream.JetStream, n int) (result, error) {
	if _, err := jetStreamAppend(ctx, js, n); err != nil {
		return result{}, err
	}
	return timed(n, func() error {
		consumer, err := js.OrderedConsumer(ctx, "events", jetstream.OrderedConsumerConfig{})
		if err != nil {
			return err
		}
		messages, err := consumer.Messages()
		if err != nil {
			return err
		}
		defer messages.Stop()
		for i := 0; i < n && err == nil; i++ {
			_, err = messages.Next()
		}
		return err
	})
}
