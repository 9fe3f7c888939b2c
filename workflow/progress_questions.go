package workflow

import (
	"cmp"
	"slices"

	"github.com/eventhub-go/eventhub"
)

// questionSet holds a run's questions by their IDs. A question is open until the tape
// has a valid answer to it. Its ID may be used again once that answer has been handled.
type questionSet struct {
	// asked has the input:requested of each question, until its answer has been handled.
	asked map[string]eventhub.Envelope
	// answered is true for the IDs whose latest question has an answer, handled or not.
	answered map[string]bool
}

func newQuestionSet() questionSet {
	return questionSet{
		asked:    map[string]eventhub.Envelope{},
		answered: map[string]bool{},
	}
}

func (q *questionSet) add(id string, asked eventhub.Envelope) {
	q.asked[id] = asked
	q.answered[id] = false
}

// findOpen returns the event of a question, and whether that question is open.
func (q *questionSet) findOpen(id string) (asked eventhub.Envelope, open bool) {
	asked, found := q.asked[id]
	return asked, found && !q.answered[id]
}

// open returns the events of the open questions, in the order of the tape.
func (q *questionSet) open() []eventhub.Envelope {
	var events []eventhub.Envelope
	for id, asked := range q.asked {
		if !q.answered[id] {
			events = append(events, asked)
		}
	}
	slices.SortFunc(events, byPosition)
	return events
}

func byPosition(a, b eventhub.Envelope) int { return cmp.Compare(a.Position, b.Position) }

// questionOf returns the event in the envelope of an input:requested.
func questionOf(asked eventhub.Envelope) eventhub.InputRequested {
	question, _ := asked.Event.(eventhub.InputRequested)
	return question
}
