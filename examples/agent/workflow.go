package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/workflow"
)

// state is all that a run knows. Each change to it goes on the tape.
type state struct {
	Question string `json:"question"`
	Plan     string `json:"plan"`
	Approved bool   `json:"approved"`
	Answer   string `json:"answer"`
}

type product struct {
	Factors []float64 `json:"factors" jsonschema:"the numbers to multiply"`
}

var multiply = workflow.NewTool("multiply", "Multiplies numbers.", func(_ context.Context, in product) (float64, error) {
	result := 1.0
	for _, factor := range in.Factors {
		result *= factor
	}
	return result, nil
})

func definition(model provider.Provider) workflow.Definition[string, state] {
	return workflow.Definition[string, state]{
		Name: "answer",
		Init: func(question string) state { return state{Question: question} },
		Phases: []workflow.Phase[state]{
			{
				Name: "plan",
				Do: workflow.Agent[state, string]{
					Name: "planner", Provider: model,
					System: "Say in one or two sentences how you would answer. Do not answer yet.",
					Prompt: func(s state) string { return s.Question },
					Update: func(s state, plan string) state { s.Plan = plan; return s },
				},
				Next: "review",
			},
			{
				Name: "review",
				Do: workflow.Approval[state]{
					Prompt: func(state) string { return "Go ahead with this plan?" },
					Update: func(s state, approved bool, _ string) state { s.Approved = approved; return s },
				},
				Route: func(s state) string {
					if s.Approved {
						return "answer"
					}
					return "dropped"
				},
			},
			{
				Name: "answer",
				Do: workflow.Agent[state, string]{
					Name: "solver", Provider: model, Tools: []workflow.Tool{multiply},
					System: "Answer the question briefly, following the plan.",
					Prompt: func(s state) string { return fmt.Sprintf("Question: %s\nPlan: %s", s.Question, s.Plan) },
					Update: func(s state, answer string) state { s.Answer = answer; return s },
				},
				Terminal: true,
			},
			{Name: "dropped", Terminal: true},
		},
	}
}

const sampleQuestion = "How many seconds are there in a week?"

// script stands in for a model, and knows only the sample question.
func script(request provider.Request) provider.Reply {
	last := request.Messages[len(request.Messages)-1]
	switch results := last.ToolResults(); {
	case len(results) > 0:
		return provider.Reply{Text: "A week has " + results[0].Output.String() + " seconds."}
	case strings.Contains(last.Text(), "Plan:"):
		return provider.Reply{Calls: []provider.ToolCall{provider.Call("multiply", product{[]float64{7, 24, 60, 60}})}}
	}
	return provider.Reply{Text: "Multiply the days by the hours, the minutes and the seconds."}
}
