package main

import (
	"context"
	"errors"
	"net/url"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/webhook"
)

const secretVariable = "TASKS_WEBHOOK_SECRET" //nolint:gosec // the name of a variable

// startWebhook posts the changes to address, from its first start on. What the
// receiver misses while either side is down, it gets later.
func startWebhook(ctx context.Context, hub *eventhub.Hub, address, secret string) (stop func() error, err error) {
	target, err := url.Parse(address)
	if err != nil || target.Hostname() == "" {
		return nil, errors.New("-webhook takes a URL, such as http://127.0.0.1:9000/hook")
	}
	if secret == "" {
		return nil, errors.New("-webhook needs a secret in " + secretVariable + "; make one with: openssl rand -base64 32")
	}
	// The operator chose this URL. For URLs from users, the list must come from elsewhere.
	allow := []string{target.Hostname()}
	if target.Hostname() == "localhost" {
		allow = append(allow, "127.0.0.1", "::1")
	}
	head, err := hub.Head(ctx)
	if err != nil {
		return nil, err
	}
	sender, err := webhook.New(hub, webhook.Config{Allow: allow, Endpoints: []webhook.Endpoint{{
		Name: "tasks", URL: address, Secret: secret, Start: head,
		Filter: eventhub.Filter{Names: []string{"task.*", "attachment.*"}},
	}}})
	if err != nil {
		return nil, err
	}
	running, cancel := context.WithCancel(context.WithoutCancel(ctx))
	ended := make(chan error, 1)
	go func() { ended <- sender.Run(running) }()
	return func() error {
		cancel()
		return <-ended
	}, nil
}
