package conversation_test

import (
	"context"
	"fmt"
	"log"
	"net/http/httptest"

	"github.com/coder/websocket"
	"github.com/coder/websocket/wsjson"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/conversation"
)

type thread struct{ Messages int }

func count(_ context.Context, turn *conversation.Turn[thread]) error {
	turn.State.Messages++
	return turn.Token(fmt.Sprintf("Message %d was %q.", turn.State.Messages, turn.Event.Text))
}

func Example() {
	ctx := context.Background()
	hub := eventhub.New(eventhub.Config{Store: eventhub.NewMemoryStore()})
	defer hub.Close(ctx) // which also ends Run

	service, err := conversation.New(hub, count, conversation.Config{Authorize: conversation.AllowAll})
	if err != nil {
		log.Panic(err)
	}
	go func() { _ = service.Run(ctx) }()
	server := httptest.NewServer(service)
	defer server.Close()

	client, _, err := websocket.Dial(ctx, server.URL+"?session=user-1:support:thread-1", nil) //nolint:bodyclose // the library's job
	if err != nil {
		log.Panic(err)
	}
	defer client.Close(websocket.StatusNormalClosure, "")
	err = wsjson.Write(ctx, client, map[string]string{"type": "message", "requestId": "r1", "text": "Hi"})
	var frame struct{ Type, ID, Content string }
	for err == nil && frame.Type != "final" {
		err = wsjson.Read(ctx, client, &frame)
		fmt.Println(frame.Type)
	}
	fmt.Println(frame.Content, wsjson.Write(ctx, client, map[string]string{"type": "ack", "id": frame.ID}))
	// Output:
	// accepted
	// token
	// final
	// Message 1 was "Hi". <nil>
}

// A processor's unit test needs no service.
func ExampleTurn() {
	turn := &conversation.Turn[thread]{Event: conversation.Event{Text: "Again"}, State: thread{Messages: 1}}
	err := count(context.Background(), turn)
	fmt.Println(turn.Reply(), turn.State, err)
	// Output: Message 2 was "Again". {2} <nil>
}
