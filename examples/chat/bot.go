package main

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/eventhub-go/eventhub/conversation"
)

// thread is what the bot remembers of a conversation.
type thread struct {
	Messages int `json:"messages"`
}

// answer is the format of every reply. It takes the user's text and the number of the message.
const answer = "You said “%s”, which is message %d of this thread. " +
	"I am a script, and I type slowly so that you can interrupt me. " +
	"Reload the page, or kill the server and start it again: this reply still arrives whole, and only once."

// bot stands in for a model. Before each word it waits on the channel that pause returns
// for the index of that word.
func bot(pause func(word int) <-chan time.Time) conversation.Processor[thread] {
	return func(ctx context.Context, turn *conversation.Turn[thread]) error {
		turn.State.Messages++
		reply := fmt.Sprintf(answer, turn.Event.Text, turn.State.Messages)
		for i, word := range strings.SplitAfter(reply, " ") {
			select {
			case <-pause(i):
			case <-ctx.Done():
				return ctx.Err()
			}
			if err := turn.Token(word); err != nil {
				return err
			}
		}
		return nil
	}
}
