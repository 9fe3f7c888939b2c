package agui_test

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/agui"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/workflow"
)

// A workflow writes a draft and asks for approval. The client's second request has the answer.
func Example() {
	ctx := context.Background()
	hub := eventhub.New(eventhub.Config{Store: eventhub.NewMemoryStore()})
	defer hub.Close(ctx)
	rt, err := workflow.NewRuntime(hub, workflow.Config{Mode: provider.Live})
	check(err)
	defer rt.Close(ctx)

	type Post struct {
		Topic, Draft string
		Approved     bool
	}
	posts, err := workflow.New(rt, workflow.Definition[string, Post]{
		Name: "post",
		Init: func(prompt string) Post { return Post{Topic: prompt} },
		Phases: []workflow.Phase[Post]{
			{Name: "draft", Next: "review", Do: workflow.Agent[Post, string]{
				Name:     "writer",
				Provider: provider.Script(provider.Reply{Text: "Bzz."}),
				Prompt:   func(p Post) string { return "Write about " + p.Topic },
				Update:   func(p Post, draft string) Post { p.Draft = draft; return p },
			}},
			{Name: "review", Terminal: true, Do: workflow.Approval[Post]{
				Prompt: func(Post) string { return "Publish it?" },
				Update: func(p Post, approved bool, _ string) Post { p.Approved = approved; return p },
			}},
		},
	})
	check(err)
	handler, err := agui.New(posts, agui.Config[string]{Authorize: httpapi.AllowAll})
	check(err)
	server := httptest.NewServer(handler)
	defer server.Close()

	const thread = `"protocolVersion":"1.0","threadId":"t","messages":[{"id":"m","role":"user","content":"bees"}]`
	interrupt := post(server.URL, `{`+thread+`,"runId":"1"}`)
	post(server.URL, `{`+thread+`,"runId":"2","resume":[{"interruptId":"`+interrupt+`","status":"resolved","payload":{"approved":true}}]}`)
	// Output:
	// RUN_STARTED
	// STATE_SNAPSHOT
	// STEP_STARTED
	// SUBAGENT_STARTED
	// TEXT_MESSAGE_START
	// TEXT_MESSAGE_CONTENT
	// TEXT_MESSAGE_END
	// SUBAGENT_FINISHED
	// STATE_DELTA
	// STEP_FINISHED
	// STEP_STARTED
	// STEP_FINISHED
	// RUN_FINISHED Publish it?
	// RUN_STARTED
	// STATE_SNAPSHOT
	// STEP_STARTED
	// STATE_DELTA
	// STEP_FINISHED
	// RUN_FINISHED {"Topic":"bees","Draft":"Bzz.","Approved":true}
}

// post stands in for a front end. It returns the ID of the run's interrupt, if any.
func post(url, body string) (interrupt string) {
	response, err := http.Post(url, "application/json", strings.NewReader(body))
	check(err)
	defer response.Body.Close()
	for lines := bufio.NewScanner(response.Body); lines.Scan(); {
		data, ok := strings.CutPrefix(lines.Text(), "data: ")
		if !ok {
			continue
		}
		var event struct {
			Type    string
			Result  eventhub.Value
			Outcome struct {
				Interrupts []struct{ ID, Message string }
			}
		}
		check(json.Unmarshal([]byte(data), &event))
		switch {
		case len(event.Outcome.Interrupts) > 0:
			interrupt = event.Outcome.Interrupts[0].ID
			fmt.Println(event.Type, event.Outcome.Interrupts[0].Message)
		case event.Type == "RUN_FINISHED":
			fmt.Println(event.Type, event.Result)
		default:
			fmt.Println(event.Type)
		}
	}
	return interrupt
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
