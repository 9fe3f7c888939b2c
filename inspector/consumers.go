package inspector

import (
	"net/http"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/label"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

const (
	deadLettersPerPage = 25
	// maxPayload is how many bytes of a dead letter's payload the page gets.
	maxPayload = 16 << 10
)

// consumerList is the body of GET /delivery/consumers.
type consumerList struct {
	// Now is the server's time, since the browser's clock may be wrong.
	Now       time.Time        `json:"now"`
	Consumers []consumerStatus `json:"consumers"`
}

// consumerStatus is what the page shows of a [consumer.Status].
type consumerStatus struct {
	Name        string    `json:"name"`
	Lag         int64     `json:"lag"`
	Oldest      time.Time `json:"oldest,omitzero"`
	Updated     time.Time `json:"updated"`
	Paused      string    `json:"paused,omitempty"`
	DeadLetters int64     `json:"deadLetters"`
	// Retrying counts the events that wait for another attempt, and NextRetry is the
	// earliest of them.
	Retrying  int               `json:"retrying"`
	NextRetry consumer.Retrying `json:"nextRetry,omitzero"`
}

func (d delivery) listConsumers(w http.ResponseWriter, r *http.Request) error {
	statuses, err := consumer.List(r.Context(), d.hub)
	if err != nil {
		return err
	}
	list := consumerList{Now: time.Now().UTC(), Consumers: []consumerStatus{}}
	for _, s := range statuses {
		status := consumerStatus{
			Name:        s.Name,
			Lag:         s.Lag,
			Oldest:      s.Oldest,
			Updated:     s.Updated,
			Paused:      s.Paused,
			DeadLetters: s.DeadLetters,
			Retrying:    len(s.Retrying),
		}
		if len(s.Retrying) > 0 {
			status.NextRetry = s.Retrying[0]
		}
		list.Consumers = append(list.Consumers, status)
	}
	return httpio.WriteJSON(w, http.StatusOK, list)
}

// deadLetterPage is the body of GET /delivery/dead-letters.
type deadLetterPage struct {
	Letters []deadLetter `json:"letters"`
	More    bool         `json:"more"`
}

// deadLetter is what the page shows of a [consumer.DeadLetter].
type deadLetter struct {
	ID       eventhub.ID `json:"id"`
	Name     string      `json:"name"`
	Session  string      `json:"sessionId"`
	Position int64       `json:"position"`
	// Payload is JSON text or, if Cut is set, the start of it.
	Payload  string    `json:"payload"`
	Cut      bool      `json:"cut"`
	Attempts int       `json:"attempts"`
	Error    string    `json:"error"`
	Failed   time.Time `json:"failed"`
	Retrying bool      `json:"retrying"`
}

func newDeadLetter(dead consumer.DeadLetter) (deadLetter, error) {
	env := dead.Envelope
	payload, err := eventhub.AppendPayload(nil, env.Event)
	if err != nil {
		return deadLetter{}, err
	}
	return deadLetter{
		ID:       env.ID,
		Name:     env.Name(),
		Session:  env.Session,
		Position: env.Position,
		Payload:  label.Cut(string(payload), maxPayload),
		Cut:      len(payload) > maxPayload,
		Attempts: dead.Attempts,
		Error:    dead.Error,
		Failed:   dead.Failed,
		Retrying: dead.Retrying,
	}, nil
}

// listDeadLetters serves a page of one consumer's dead letters. The parameter skip says
// how many come before the page.
func (d delivery) listDeadLetters(w http.ResponseWriter, r *http.Request) error {
	params := httpio.ParseParams(r.URL.RawQuery)
	name := params.Text("consumer")
	skip := params.Count("skip")
	if err := params.Err(); err != nil {
		return err
	}
	if err := checkConsumerName(name); err != nil {
		return err
	}

	page := deadLetterPage{Letters: []deadLetter{}}
	for dead, err := range consumer.DeadLetters(r.Context(), d.hub, name) {
		if err != nil {
			return err
		}
		if skip > 0 {
			skip--
			continue
		}
		if len(page.Letters) == deadLettersPerPage {
			page.More = true
			break
		}
		letter, err := newDeadLetter(dead)
		if err != nil {
			return err
		}
		page.Letters = append(page.Letters, letter)
	}
	return httpio.WriteJSON(w, http.StatusOK, page)
}

func (d delivery) retryDeadLetter(w http.ResponseWriter, r *http.Request) error {
	return applyChange(w, r, func(t target) error {
		return consumer.RetryDeadLetter(r.Context(), d.hub, t.Consumer, t.ID)
	})
}

func (d delivery) discardDeadLetter(w http.ResponseWriter, r *http.Request) error {
	return applyChange(w, r, func(t target) error {
		return consumer.DiscardDeadLetter(r.Context(), d.hub, t.Consumer, t.ID)
	})
}

func (d delivery) resumeConsumer(w http.ResponseWriter, r *http.Request) error {
	return applyChange(w, r, func(t target) error {
		return consumer.Resume(r.Context(), d.hub, t.Consumer)
	})
}

// target is the body of a request to change something. It names a consumer and, where it
// matters, one of its dead letters.
type target struct {
	Consumer string      `json:"consumer"`
	ID       eventhub.ID `json:"id"`
}

// applyChange calls change with the request's target, and answers 204 if it succeeds.
func applyChange(w http.ResponseWriter, r *http.Request, change func(target) error) error {
	body, err := httpio.ReadJSON[target](r)
	if err != nil {
		return err
	}
	if err := checkConsumerName(body.Consumer); err != nil {
		return err
	}
	if err := change(body); err != nil {
		return err
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}

func checkConsumerName(name string) error {
	if err := label.Required("the consumer's name", name); err != nil {
		return invalid.Plain("%v", err)
	}
	return nil
}
