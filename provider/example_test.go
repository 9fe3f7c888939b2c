package provider_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/provider"
)

// A tool loop: append the model's message and the results, and ask again.
func Example() {
	ctx := context.Background()
	model := provider.Script(
		provider.Reply{Calls: []provider.ToolCall{provider.Call("weather", map[string]string{"city": "Oslo"})}},
		provider.Reply{Text: "Take an umbrella."},
	)
	request := provider.Request{
		Messages: []provider.Message{provider.UserMessage("What do I need in Oslo?")},
		Tools:    []provider.Tool{{Name: "weather", Description: "Today's weather in a city"}},
	}
	for {
		var results []provider.ToolResult
		for event, err := range model.Stream(ctx, request) {
			if err != nil {
				log.Fatal(err)
			}
			switch event := event.(type) {
			case provider.TextDelta:
				fmt.Print(event.Delta)
			case provider.ToolCall:
				fmt.Println(event.Name, event.Input)
				results = append(results, provider.ToolResult{ID: event.ID, Output: eventhub.ValueOf("rain")})
			case provider.Result:
				request.Messages = append(request.Messages, event.Message)
			default:
			}
		}
		if len(results) == 0 {
			break
		}
		request.Messages = append(request.Messages, provider.ToolResults(results...))
	}
	// Output:
	// weather {"city":"Oslo"}
	// Take an umbrella.
}

// Record once, export, and replay elsewhere without the model.
func ExampleRecorder() {
	ctx := context.Background()
	request := provider.Request{Messages: []provider.Message{provider.UserMessage("Name a colour.")}}

	live, err := provider.NewRecorder(eventhub.NewMemoryStore(), provider.RecorderConfig{Mode: provider.Live})
	if err != nil {
		log.Fatal(err)
	}
	model := live.Wrap(provider.Script(provider.Reply{Text: "Teal."}))
	if _, err := provider.Collect(model.Stream(ctx, request)); err != nil {
		log.Fatal(err)
	}
	var file bytes.Buffer
	if err := live.Export(ctx, &file); err != nil {
		log.Fatal(err)
	}

	playback, err := provider.NewRecorder(eventhub.NewMemoryStore(), provider.RecorderConfig{Mode: provider.Playback})
	if err != nil {
		log.Fatal(err)
	}
	if _, err := playback.Import(ctx, &file); err != nil {
		log.Fatal(err)
	}
	model = playback.Wrap(provider.Script())
	result, err := provider.Collect(model.Stream(ctx, request))
	fmt.Println(result.Message.Text(), err)
	_, err = provider.Collect(model.Stream(ctx, request))
	fmt.Println("a second answer is missing:", errors.Is(err, provider.ErrPlaybackMiss))
	// Output:
	// Teal. <nil>
	// a second answer is missing: true
}

func ExampleRetryable() {
	fmt.Println(provider.Retryable(&provider.Error{Kind: provider.ErrRateLimited, RetryAfter: 3 * time.Second}))
	fmt.Println(provider.Retryable(&provider.Error{Kind: provider.ErrAuthentication}))
	// Output:
	// 3s true
	// 0s false
}
