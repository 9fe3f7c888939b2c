package workflow

import "github.com/eventhub-go/eventhub"

// backlog holds the events of a run that are not known to have been handled.
type backlog struct {
	// events are the run's own, in the order of the tape.
	events []eventhub.Envelope
	// answers wait until events is empty. Others write them to the tape, so the loop may
	// see one later than its position says. Holding answers back gives the same order
	// live and in a fold of the stored tape.
	answers []eventhub.Envelope
	// ids has the IDs of all that is in events and answers.
	ids map[eventhub.ID]bool

	// lastHandled is the event that pop returned last.
	lastHandled eventhub.Envelope
}

func newBacklog() backlog {
	return backlog{ids: map[eventhub.ID]bool{}}
}

func (b *backlog) empty() bool { return len(b.events) == 0 && len(b.answers) == 0 }

func (b *backlog) contains(id eventhub.ID) bool { return b.ids[id] }

func (b *backlog) push(env eventhub.Envelope) {
	b.events = append(b.events, env)
	b.ids[env.ID] = true
}

func (b *backlog) pushAnswer(env eventhub.Envelope) {
	b.answers = append(b.answers, env)
	b.ids[env.ID] = true
}

// pop removes and returns the next event to handle. The backlog must not be empty.
func (b *backlog) pop() eventhub.Envelope {
	queue := &b.events
	if len(b.events) == 0 {
		queue = &b.answers
	}
	env := (*queue)[0]
	(*queue)[0] = eventhub.Envelope{} // This lets the event be collected.
	*queue = (*queue)[1:]

	delete(b.ids, env.ID)
	b.lastHandled = env
	return env
}
