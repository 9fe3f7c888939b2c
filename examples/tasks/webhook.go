package main

import (
	"context"
	"errors"
	"net/url"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/webhook"
)

// secretVariable is the environment variable with the secret that signs the webhook.
const secretVariable = "TASKS_WEBHOOK_SECRET" //nolint:gosec // the name of a variable

// startWebhook posts the changes to address until stop is called. The very first start
// skips the changes before it. After that, what the receiver misses while either side is
// down, it gets later.
func startWebhook(ctx context.Context, hub *eventhub.Hub, address, secret string) (stop func() error, err error) {
	config, err := webhookConfig(ctx, hub, address, secret)
	if err != nil {
		return nil, err
	}
	sender, err := webhook.New(hub, config)
	if err != nil {
		return nil, err
	}

	// The sender ignores the end of ctx, so it goes on while the server finishes its requests.
	running, cancel := context.WithCancel(context.WithoutCancel(ctx))
	ended := make(chan error, 1)
	go func() { ended <- sender.Run(running) }()
	stop = func() error {
		cancel()
		return <-ended
	}
	return stop, nil
}

// webhookConfig checks the address and the secret, and returns a configuration with one
// endpoint for them.
func webhookConfig(ctx context.Context, hub *eventhub.Hub, address, secret string) (webhook.Config, error) {
	target, err := url.Parse(address)
	if err != nil || target.Hostname() == "" {
		return webhook.Config{}, errors.New("-webhook takes a URL, such as http://127.0.0.1:9000/hook")
	}
	if secret == "" {
		return webhook.Config{}, errors.New(
			"-webhook needs a secret in " + secretVariable + "; make one with: openssl rand -base64 32")
	}

	// The operator chose this URL, so its host is allowed. If users could choose URLs, the
	// list would have to come from elsewhere.
	allow := []string{target.Hostname()}
	if target.Hostname() == "localhost" {
		allow = append(allow, "127.0.0.1", "::1")
	}
	head, err := hub.Head(ctx)
	if err != nil {
		return webhook.Config{}, err
	}
	endpoint := webhook.Endpoint{
		Name:   "tasks",
		URL:    address,
		Secret: secret,
		Start:  head,
		Filter: eventhub.Filter{Names: []string{"task.*", "attachment.*"}},
	}
	return webhook.Config{Allow: allow, Endpoints: []webhook.Endpoint{endpoint}}, nil
}
