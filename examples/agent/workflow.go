package main

import (
	"context"
	"fmt"

	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/workflow"
)

// state is all that a run knows. Each change to it is stored as an event.
type state struct {
	Question string `json:"question"`
	Plan     string `json:"plan"`
	Approved bool   `json:"approved"`
	Answer   string `json:"answer"`
}

// product is the input of the tool. The model is sent a schema that is made from this type.
type product struct {
	Factors []float64 `json:"factors" jsonschema:"the numbers to multiply"`
}

var multiplyTool = workflow.NewTool("multiply", "Multiplies numbers.", multiply)

func multiply(_ context.Context, in product) (float64, error) {
	result := 1.0
	for _, factor := range in.Factors {
		result *= factor
	}
	return result, nil
}

// definition returns the workflow, whose input is the question. Its phases are:
//
//	plan ── review ─┬─ answer   if the plan is approved
//	                └─ dropped  if it is not
func definition(model provider.Provider) workflow.Definition[string, state] {
	return workflow.Definition[string, state]{
		Name: "answer",
		Init: func(question string) state { return state{Question: question} },
		Phases: []workflow.Phase[state]{
			{Name: "plan", Do: planner(model), Next: "review"},
			{Name: "review", Do: approval(), Route: afterReview},
			{Name: "answer", Do: solver(model), Terminal: true},
			{Name: "dropped", Terminal: true},
		},
	}
}

// planner asks the model for a plan.
func planner(model provider.Provider) workflow.Agent[state, string] {
	return workflow.Agent[state, string]{
		Name:     "planner",
		Provider: model,
		System:   "Say in one or two sentences how you would answer. Do not answer yet.",
		Prompt:   func(s state) string { return s.Question },
		Update: func(s state, plan string) state {
			s.Plan = plan
			return s
		},
	}
}

// approval makes the run wait until a person has said yes or no.
func approval() workflow.Approval[state] {
	return workflow.Approval[state]{
		Prompt: func(state) string { return "Go ahead with this plan?" },
		Update: func(s state, approved bool, _ string) state {
			s.Approved = approved
			return s
		},
	}
}

// afterReview returns the name of the phase that follows the review.
func afterReview(s state) string {
	if s.Approved {
		return "answer"
	}
	return "dropped"
}

// solver asks the model for the answer, and lets it use the tool.
func solver(model provider.Provider) workflow.Agent[state, string] {
	return workflow.Agent[state, string]{
		Name:     "solver",
		Provider: model,
		Tools:    []workflow.Tool{multiplyTool},
		System:   "Answer the question briefly, following the plan.",
		Prompt: func(s state) string {
			return fmt.Sprintf("Question: %s\nPlan: %s", s.Question, s.Plan)
		},
		Update: func(s state, answer string) state {
			s.Answer = answer
			return s
		},
	}
}
