package webhook

import (
	"encoding/json"
	"fmt"
	"net/url"

	"github.com/eventhub-go/eventhub"
)

// Endpoint is a receiver of deliveries. Printed, logged or encoded as JSON, it shows
// only its name and its URL's host, since the rest of a URL is often a secret too.
type Endpoint struct {
	// Name is what the endpoint's progress is stored under.
	Name string
	// URL is http or https, on a host that [Config.Allow] lists.
	URL string
	// Secret signs the deliveries. It is base64, with or without the prefix whsec_.
	// [NewSecret] makes one.
	Secret string
	// OldSecrets sign each delivery too, until the receiver has the new one. At most 8.
	OldSecrets []string

	// Filter selects the events to deliver. Default: all.
	Filter eventhub.Filter
	// Minimal leaves the payload out of the body, for receivers that should see only
	// IDs and metadata.
	Minimal bool
	// Start is the cursor after which an endpoint that has never run begins. Pass
	// [eventhub.Hub.Head] for new events only. Default: the oldest event.
	Start eventhub.Cursor
	// Concurrency above 1 delivers that many sessions at once, each in order.
	// Default: one delivery at a time, in the order of the log.
	Concurrency int
}

// String implements [fmt.Stringer].
func (e Endpoint) String() string {
	host := ""
	if parsed, err := url.Parse(e.URL); err == nil {
		host = parsed.Host
	}
	return fmt.Sprintf("webhook %q at %q", e.Name, host)
}

// Format implements [fmt.Formatter], so that no verb prints the fields.
func (e Endpoint) Format(f fmt.State, _ rune) { fmt.Fprint(f, e.String()) }

// MarshalJSON implements [json.Marshaler].
func (e Endpoint) MarshalJSON() ([]byte, error) { return json.Marshal(e.String()) }
