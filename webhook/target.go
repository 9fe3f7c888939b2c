package webhook

import (
	"context"
	"net"
	"net/http"
	"slices"
	"syscall"
	"time"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/consumer"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/wire/retryafter"
)

// target is an endpoint that has been checked, with all that a delivery to it needs.
// Only cancel and done change, so deliveries read the other fields without a lock.
type target struct {
	name       string
	url        string
	keys       signer
	minimal    bool
	retryAfter retryafter.Parser
	transport  *http.Transport
	consumer   consumer.Config

	// cancel stops the target's goroutine, and done is closed once that has ended. They
	// are nil until the target is started. The Sender's lock guards them.
	cancel context.CancelFunc
	done   chan struct{}
}

// newTarget checks an endpoint. Its errors do not name the endpoint.
func newTarget(e Endpoint, config *Config, allow allowList) (*target, error) {
	if e.Name == "" {
		return nil, invalid.Errorf("it needs a Name, under which its progress is stored")
	}
	if err := allow.checkURL(e.URL); err != nil {
		return nil, err
	}
	keys, err := newSigner(&e)
	if err != nil {
		return nil, err
	}
	e.Filter = cloneFilter(e.Filter) // it is read long after Add has returned
	t := &target{
		name:       e.Name,
		url:        e.URL,
		keys:       keys,
		minimal:    e.Minimal,
		retryAfter: retryafter.Parser{Limit: config.MaxRetryAfter},
		transport:  newTransport(config, allow, e.Concurrency),
	}
	t.consumer = config.consumerConfig(&e, t.deliver)
	if err := t.consumer.Validate(); err != nil {
		return nil, err
	}
	return t, nil
}

// cloneFilter returns a filter that shares no slice with f.
func cloneFilter(f eventhub.Filter) eventhub.Filter {
	f.Names = slices.Clone(f.Names)
	f.Exclude = slices.Clone(f.Exclude)
	f.Contains = slices.Clone(f.Contains)
	f.Omits = slices.Clone(f.Omits)
	return f
}

// newTransport returns a transport that connects only to addresses that allow accepts.
// It has no proxy, because a proxy would connect in its place, unchecked. It is used
// without an http.Client, which would follow redirects and quote URLs in its errors.
func newTransport(config *Config, allow allowList, concurrency int) *http.Transport {
	dialer := &net.Dialer{
		Timeout: config.Timeout,
		Control: func(_, address string, _ syscall.RawConn) error {
			return allow.checkDial(address)
		},
	}
	return &http.Transport{
		DialContext:            dialer.DialContext,
		TLSClientConfig:        config.TLS.Clone(),
		TLSHandshakeTimeout:    config.Timeout,
		ForceAttemptHTTP2:      true,
		DisableCompression:     true,
		MaxResponseHeaderBytes: maxResponseBytes,
		MaxIdleConnsPerHost:    max(concurrency, 1),
		IdleConnTimeout:        time.Minute,
	}
}
