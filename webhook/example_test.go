package webhook_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/webhook"
)

func ExampleRun() {
	ctx, stop := context.WithCancel(context.Background())
	billing := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		var env eventhub.Envelope
		err := json.NewDecoder(r.Body).Decode(&env)
		fmt.Println(env.Name(), r.Header.Get("webhook-signature")[:3], err)
		stop()
	}))
	defer billing.Close()

	hub := eventhub.New(eventhub.Config{Store: eventhub.NewMemoryStore()})
	defer hub.Close(context.Background())
	if _, err := hub.Commit(ctx, "", eventhub.Custom{Name: "invoice.paid"}); err != nil {
		panic(err)
	}
	if err := webhook.Run(ctx, hub, webhook.Config{
		Allow:     []string{"127.0.0.1"},
		Endpoints: []webhook.Endpoint{{Name: "billing", URL: billing.URL, Secret: webhook.NewSecret()}},
	}); err != nil {
		panic(err)
	}
	// Output: invoice.paid v1, <nil>
}
