package openai_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/provider/openai"
)

const greeting = `data: {"choices":[{"delta":{"content":"Hello."},"finish_reason":"stop"}]}

data: [DONE]

`

func Example() {
	// This stands in for the model's server.
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, greeting) }))
	defer server.Close()

	model, err := openai.New(openai.Config{Model: "llama3.2", BaseURL: server.URL})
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
