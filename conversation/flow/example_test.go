package flow_test

import (
	"context"
	"fmt"
	"log"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/conversation"
	"github.com/eventhub-go/eventhub/conversation/flow"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/workflow"
)

func ExampleProcessor() {
	type messages = []provider.Message
	ctx := context.Background()
	hub := eventhub.New(eventhub.Config{Store: eventhub.NewMemoryStore()})
	defer hub.Close(ctx)
	runtime, err := workflow.NewRuntime(hub, workflow.Config{Mode: provider.Live})
	if err != nil {
		log.Panic(err)
	}
	defer runtime.Close(ctx)

	chat, err := workflow.New(runtime, workflow.Definition[messages, messages]{Name: "chat", Phases: []workflow.Phase[messages]{{
		Name: "answer", Terminal: true,
		Do: workflow.Agent[messages, string]{
			Name: "assistant", Provider: provider.Script(provider.Reply{Text: "Hello! How can I help?"}),
			History: func(said messages) messages { return said },
			Update:  func(said messages, text string) messages { return append(said, provider.AssistantMessage(text)) },
		},
	}}})
	if err != nil {
		log.Panic(err)
	}
	process, err := flow.Processor(chat, flow.Config[messages, messages]{
		Input: func(turn *conversation.Turn[messages]) messages {
			return append(turn.State, provider.UserMessage(turn.Event.Text))
		},
		Reply:  func(said messages) string { return said[len(said)-1].Text() },
		Stream: []string{"assistant"},
	})
	if err != nil {
		log.Panic(err)
	}

	// An application gives process to conversation.New, which makes the turns.
	turn := &conversation.Turn[messages]{Event: conversation.Event{Text: "Hi"}}
	err = process(ctx, turn)
	fmt.Println(turn.Reply(), len(turn.State), err)
	// Output: Hello! How can I help? 2 <nil>
}
