package inspector

import (
	"cmp"
	"net/http"
	"slices"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

// maxSubscribers is how many subscribers the page gets. Each live stream is one, so a
// hub may have thousands.
const maxSubscribers = 200

// subscriberList is the body of GET /delivery/subscribers.
type subscriberList struct {
	Published int64 `json:"published"`
	// Total also counts the subscribers that are not listed.
	Total       int                `json:"total"`
	Subscribers []subscriberStatus `json:"subscribers"`
}

// subscriberStatus is what the page shows of an [eventhub.SubscriberStats].
type subscriberStatus struct {
	Name         string `json:"name"`
	Delivered    int64  `json:"delivered"`
	Failed       int64  `json:"failed"`
	Skipped      int64  `json:"skipped"`
	Backlog      int64  `json:"backlog"`
	BacklogBytes int64  `json:"backlogBytes"`
	BusyMs       int64  `json:"busyMs"`
}

// listSubscribers lists all the hub's subscribers or, if there are too many, those that
// are furthest behind.
func (d delivery) listSubscribers(w http.ResponseWriter, _ *http.Request) error {
	stats := d.hub.Stats()
	shown := stats.Subscribers
	if len(shown) > maxSubscribers {
		slices.SortStableFunc(shown, furthestBehindFirst)
		shown = shown[:maxSubscribers]
	}

	list := subscriberList{
		Published:   stats.Published,
		Total:       len(stats.Subscribers),
		Subscribers: []subscriberStatus{},
	}
	for _, s := range shown {
		list.Subscribers = append(list.Subscribers, subscriberStatus{
			Name:         s.Name,
			Delivered:    s.Delivered,
			Failed:       s.Failed,
			Skipped:      s.Skipped,
			Backlog:      s.Backlog,
			BacklogBytes: s.BacklogBytes,
			BusyMs:       s.StuckFor.Milliseconds(),
		})
	}
	return httpio.WriteJSON(w, http.StatusOK, list)
}

// furthestBehindFirst orders subscribers by their backlog, and then by how many events
// they have failed on or skipped.
func furthestBehindFirst(a, b eventhub.SubscriberStats) int {
	return cmp.Or(
		cmp.Compare(b.Backlog, a.Backlog),
		cmp.Compare(b.Failed+b.Skipped, a.Failed+a.Skipped),
	)
}
