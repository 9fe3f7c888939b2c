package client_test

import (
	"context"
	"errors"
	"fmt"
	"net/http/httptest"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/httpapi/client"
)

func Example() {
	ctx := context.Background()
	hub := eventhub.New(eventhub.Config{Store: eventhub.NewMemoryStore()})
	defer hub.Close(ctx)
	handler, _ := httpapi.New(hub, httpapi.Config{Authorize: httpapi.AllowAll})
	server := httptest.NewServer(handler)
	defer server.Close()

	api, err := client.New(server.URL, client.Config{})
	if err != nil {
		panic(err)
	}
	now, err := api.Head(ctx)
	if err != nil {
		panic(err)
	}
	_, _ = hub.Publish(ctx, "", eventhub.Custom{Name: "auth.login"})
	_, _ = hub.Publish(ctx, "", eventhub.Custom{Name: "task.created"})

	for env, err := range api.Follow(ctx, eventhub.Filter{Names: []string{"task.*"}}, now) {
		if _, reset := errors.AsType[*client.ResetError](err); reset {
			continue // events were missed: reload here
		} else if err != nil {
			panic(err)
		}
		fmt.Println(env.Name())
		break
	}

	_, err = api.Session(ctx, "run-1")
	fmt.Println(errors.Is(err, eventhub.ErrNotFound))
	// Output:
	// task.created
	// true
}
