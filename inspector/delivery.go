package inspector

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/base/label"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

const (
	maxSubscribers = 200
	lettersPerPage = 25
	// maxPayload is how many bytes of a dead letter's payload the page gets.
	maxPayload = 16 << 10
)

// delivery serves how the hub's subscribers and the log's consumers are doing. A
// consumer's name is never in the path, where a browser could not put "..".
type delivery struct{ hub *eventhub.Hub }

func (d delivery) routes() []httpapi.Route {
	route := func(method, path string, action httpapi.Action, handle func(http.ResponseWriter, *http.Request) error) httpapi.Route {
		return httpapi.Route{
			Method: method, Path: "/delivery/" + path, Action: action, Unconfined: true,
			Handle: func(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
				err := handle(w, r)
				if errors.Is(err, errors.ErrUnsupported) {
					return &httpapi.Problem{Status: http.StatusNotImplemented, Code: "unsupported", Detail: "this store keeps no consumers"}
				}
				return err
			},
		}
	}
	resume := func(ctx context.Context, hub *eventhub.Hub, name string, _ eventhub.ID) error {
		return consumer.Resume(ctx, hub, name)
	}
	return []httpapi.Route{
		route(http.MethodGet, "subscribers", ActionReadDelivery, d.subscribers),
		route(http.MethodGet, "consumers", ActionReadDelivery, d.consumers),
		route(http.MethodGet, "dead-letters", ActionReadDelivery, d.deadLetters),
		route(http.MethodPost, "retry", ActionManageDelivery, d.manage(consumer.RetryDeadLetter)),
		route(http.MethodPost, "discard", ActionManageDelivery, d.manage(consumer.DiscardDeadLetter)),
		route(http.MethodPost, "resume", ActionManageDelivery, d.manage(resume)),
	}
}

type subscriberList struct {
	Published   int64        `json:"published"`
	Total       int          `json:"total"`
	Subscribers []subscriber `json:"subscribers"`
}

type subscriber struct {
	Name         string `json:"name"`
	Delivered    int64  `json:"delivered"`
	Failed       int64  `json:"failed"`
	Skipped      int64  `json:"skipped"`
	Backlog      int64  `json:"backlog"`
	BacklogBytes int64  `json:"backlogBytes"`
	BusyMs       int64  `json:"busyMs"`
}

// subscribers lists them all or, of too many, those that are furthest behind.
func (d delivery) subscribers(w http.ResponseWriter, _ *http.Request) error {
	stats := d.hub.Stats()
	list := subscriberList{stats.Published, len(stats.Subscribers), []subscriber{}}
	if list.Total > maxSubscribers {
		slices.SortStableFunc(stats.Subscribers, func(a, b eventhub.SubscriberStats) int {
			return cmp.Or(cmp.Compare(b.Backlog, a.Backlog), cmp.Compare(b.Failed+b.Skipped, a.Failed+a.Skipped))
		})
	}
	for _, s := range stats.Subscribers[:min(list.Total, maxSubscribers)] {
		list.Subscribers = append(list.Subscribers, subscriber{s.Name, s.Delivered, s.Failed, s.Skipped, s.Backlog, s.BacklogBytes, s.StuckFor.Milliseconds()})
	}
	return httpio.WriteJSON(w, http.StatusOK, list)
}

type consumerList struct {
	// Now is the server's time, since the browser's clock may be wrong.
	Now       time.Time        `json:"now"`
	Consumers []consumerStatus `json:"consumers"`
}

type consumerStatus struct {
	Name        string    `json:"name"`
	Lag         int64     `json:"lag"`
	Oldest      time.Time `json:"oldest,omitzero"`
	Updated     time.Time `json:"updated"`
	Paused      string    `json:"paused,omitempty"`
	DeadLetters int64     `json:"deadLetters"`
	Retrying    int       `json:"retrying"`
	// NextRetry is the earliest of those.
	NextRetry consumer.Retrying `json:"nextRetry,omitzero"`
}

func (d delivery) consumers(w http.ResponseWriter, r *http.Request) error {
	statuses, err := consumer.List(r.Context(), d.hub)
	if err != nil {
		return err
	}
	list := consumerList{time.Now().UTC(), []consumerStatus{}}
	for _, s := range statuses {
		status := consumerStatus{Name: s.Name, Lag: s.Lag, Oldest: s.Oldest, Updated: s.Updated, Paused: s.Paused, DeadLetters: s.DeadLetters}
		if status.Retrying = len(s.Retrying); status.Retrying > 0 {
			status.NextRetry = s.Retrying[0]
		}
		list.Consumers = append(list.Consumers, status)
	}
	return httpio.WriteJSON(w, http.StatusOK, list)
}

type letterPage struct {
	Letters []letter `json:"letters"`
	More    bool     `json:"more"`
}

type letter struct {
	ID       eventhub.ID `json:"id"`
	Name     string      `json:"name"`
	Session  string      `json:"sessionId"`
	Position int64       `json:"position"`
	// Payload is JSON text, unless it is Cut.
	Payload  string    `json:"payload"`
	Cut      bool      `json:"cut"`
	Attempts int       `json:"attempts"`
	Error    string    `json:"error"`
	Failed   time.Time `json:"failed"`
	Retrying bool      `json:"retrying"`
}

func (d delivery) deadLetters(w http.ResponseWriter, r *http.Request) error {
	params := httpio.ParseParams(r.URL.RawQuery)
	name, skip := params.Text("consumer"), params.Count("skip")
	if err := cmp.Or(params.Err(), checkName(name)); err != nil {
		return err
	}
	page := letterPage{Letters: []letter{}}
	for dead, err := range consumer.DeadLetters(r.Context(), d.hub, name) {
		if err != nil {
			return err
		}
		if skip--; skip >= 0 {
			continue
		}
		if page.More = len(page.Letters) == lettersPerPage; page.More {
			break
		}
		env := dead.Envelope
		payload, err := eventhub.AppendPayload(nil, env.Event)
		if err != nil {
			return err
		}
		page.Letters = append(page.Letters, letter{
			ID: env.ID, Name: env.Name(), Session: env.Session, Position: env.Position,
			Payload: label.Cut(string(payload), maxPayload), Cut: len(payload) > maxPayload,
			Attempts: dead.Attempts, Error: dead.Error, Failed: dead.Failed, Retrying: dead.Retrying,
		})
	}
	return httpio.WriteJSON(w, http.StatusOK, page)
}

// target names a consumer and, where it matters, one of its dead letters.
type target struct {
	Consumer string      `json:"consumer"`
	ID       eventhub.ID `json:"id"`
}

func (d delivery) manage(change func(context.Context, *eventhub.Hub, string, eventhub.ID) error) func(http.ResponseWriter, *http.Request) error {
	return func(w http.ResponseWriter, r *http.Request) error {
		body, err := httpio.ReadJSON[target](r)
		if err = cmp.Or(err, checkName(body.Consumer)); err != nil {
			return err
		}
		if err = change(r.Context(), d.hub, body.Consumer, body.ID); err == nil {
			w.WriteHeader(http.StatusNoContent)
		}
		return err
	}
}

func checkName(name string) error {
	if err := label.Required("the consumer's name", name); err != nil {
		return invalid.Plain("%v", err)
	}
	return nil
}
