package consumer_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
)

func ExampleRun() {
	ctx, stop := context.WithCancel(context.Background())
	hub := eventhub.New(eventhub.Config{Store: eventhub.NewMemoryStore(), Logger: slog.New(slog.DiscardHandler)})
	defer hub.Close(context.Background())
	signedUp := eventhub.Define[string]("user.signed_up")
	if _, err := signedUp.Commit(ctx, hub, "", "user-7"); err != nil {
		panic(err)
	}

	err := consumer.Run(ctx, hub, consumer.Config{
		Name:   "welcome-mail",
		Filter: eventhub.Filter{Names: []string{signedUp.Name()}},
		Handler: func(ctx context.Context, env eventhub.Envelope) error {
			user, err := signedUp.Decode(env)
			if err != nil {
				return consumer.Permanent(err)
			}
			if consumer.AttemptOf(ctx) == 1 {
				return consumer.RetryAfter(time.Millisecond, errors.New("the mail server is busy"))
			}
			fmt.Println("welcomed", user, "at attempt", consumer.AttemptOf(ctx))
			stop()
			return nil
		},
	})
	fmt.Println(err)
	// Output:
	// welcomed user-7 at attempt 2
	// <nil>
}

func ExampleAudit() {
	audit := consumer.Audit(slog.NewTextHandler(os.Stdout, nil)) // the Handler of a consumer.Config
	_ = audit(context.Background(), eventhub.Envelope{
		Time: time.Date(2026, time.May, 1, 9, 0, 0, 0, time.UTC), Event: eventhub.Custom{Name: "auth.login"},
		Tenant: "acme", Actor: eventhub.Actor{Type: eventhub.ActorStaff, ID: "user-7"},
	})
	// Output: time=2026-05-01T09:00:00.000Z level=INFO msg=auth.login id=00000000-0000-0000-0000-000000000000 actorType=staff actorId=user-7 tenant=acme
}
