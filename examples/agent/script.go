package main

import (
	"strings"

	"github.com/eventhub-go/eventhub/provider"
)

const sampleQuestion = "How many seconds are there in a week?"

// script stands in for a model, and knows only the sample question.
func script(request provider.Request) provider.Reply {
	last := request.Messages[len(request.Messages)-1]
	results := last.ToolResults()
	switch {
	case len(results) > 0: // the solver has the result of the tool
		return provider.Reply{Text: "A week has " + results[0].Output.String() + " seconds."}
	case strings.Contains(last.Text(), "Plan:"): // the solver has been given the plan
		call := provider.Call("multiply", product{Factors: []float64{7, 24, 60, 60}})
		return provider.Reply{Calls: []provider.ToolCall{call}}
	default: // the planner has been given the question
		return provider.Reply{Text: "Multiply the days by the hours, the minutes and the seconds."}
	}
}
