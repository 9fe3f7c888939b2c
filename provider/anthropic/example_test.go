package anthropic_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/provider/anthropic"
)

const greeting = `data: {"type":"content_block_start","content_block":{"type":"text","text":"Hello."}}

data: {"type":"message_delta","delta":{"stop_reason":"end_turn"}}

data: {"type":"message_stop"}

`

func Example() {
	// This stands in for the model's server.
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, greeting) }))
	defer server.Close()

	model, err := anthropic.New(anthropic.Config{Model: "claude-sonnet-4-6", BaseURL: server.URL})
	if err != nil {
		log.Print(err)
		return
	}
	result, err := provider.Collect(model.Stream(context.Background(), provider.Request{
		Messages: []provider.Message{provider.UserMessage("Say hello.")},
	}))
	fmt.Println(result.Message.Text(), result.Stop.Reason, err)
	// Output: Hello. end <nil>
}
