package main

import (
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// streamName is the JetStream stream that has a subject for each session of the load.
const streamName = "events"

// jetStreamWork is a [side] that is given a client of a server with an empty stream.
type jetStreamWork func(ctx context.Context, js jetstream.JetStream, n int) (result, error)

// onJetStream embeds a server with a file store, and connects without a socket. With
// syncAlways the server syncs each write to the disk. After work, the stream must have
// n messages.
func onJetStream(syncAlways bool, work jetStreamWork) side {
	return func(dir string, n int) (result, error) {
		ctx, cancel := context.WithTimeout(context.Background(), 5*time.Minute)
		defer cancel()
		s, err := server.NewServer(&server.Options{
			JetStream:  true,
			StoreDir:   dir,
			SyncAlways: syncAlways,
			DontListen: true,
			NoLog:      true,
			NoSigs:     true,
		})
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
		stream, err := js.CreateStream(ctx, jetstream.StreamConfig{
			Name:     streamName,
			Subjects: sessions[:],
			Storage:  jetstream.FileStorage,
		})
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
		return r, expectCount(int(info.State.Msgs), n)
	}
}

// jetStreamAppend is the peer of hubAppend. It waits for the acknowledgements only at the end.
func jetStreamAppend(ctx context.Context, js jetstream.JetStream, n int) (result, error) {
	return timed(n, func() error {
		for i := range n {
			_, err := js.PublishAsync(sessionAt(i), bytesAt(i), jetstream.WithStallWait(time.Minute))
			if err != nil {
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

// jetStreamCommit is the peer of hubCommit. Each call waits for its acknowledgement.
func jetStreamCommit(ctx context.Context, js jetstream.JetStream, n int) (result, error) {
	return timedConcurrently(n, func(i int) error {
		_, err := js.Publish(ctx, sessionAt(i), bytesAt(i))
		return err
	})
}

// jetStreamHistory is the peer of hubHistory. It leaves the payloads undecoded.
func jetStreamHistory(ctx context.Context, js jetstream.JetStream, n int) (result, error) {
	if _, err := jetStreamAppend(ctx, js, n); err != nil {
		return result{}, err
	}
	return timed(n, func() error {
		consumer, err := js.OrderedConsumer(ctx, streamName, jetstream.OrderedConsumerConfig{})
		if err != nil {
			return err
		}
		messages, err := consumer.Messages()
		if err != nil {
			return err
		}
		defer messages.Stop()
		for range n {
			if _, err := messages.Next(); err != nil {
				return err
			}
		}
		return nil
	})
}
