package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/inspector"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/workflow"
	"github.com/eventhub-go/eventhub/workflow/workflowapi"
)

const apiPrefix, tokenVariable = "/api/v1", "EVENTHUB_TOKEN" //nolint:gosec // a variable's name

func (a *app) serveCommand() *cobra.Command {
	var (
		addr    string
		address *net.TCPAddr
		rules   access
	)
	command := &cobra.Command{
		Use: "serve", Short: "Serve the inspector and the HTTP API", Args: arguments(0, 0),
		Long: `Serve the inspector, and the API under ` + apiPrefix + `, until interrupted. They can show a run's
state, answer its questions, and pause and fork it. Only the application starts and resumes runs.

On loopback it answers only requests that name localhost or a loopback address. Any other
address needs a token, which programs send as "Authorization: Bearer TOKEN" and which a
browser asks for once. It speaks plain HTTP, so put TLS in front of it on a network.`,
		Example: `  eventhub serve --db events.db
  export EVENTHUB_TOKEN=$(openssl rand -hex 16)
  eventhub serve --db events.db --addr :7676 --read-only`,
		PreRunE: func(*cobra.Command, []string) (err error) {
			if address, err = net.ResolveTCPAddr("tcp", addr); err != nil {
				return fmt.Errorf("--addr must be HOST:PORT, such as 127.0.0.1:7676: %w", err)
			}
			rules.token, rules.loopback = cmp.Or(rules.token, a.getenv(tokenVariable)), address.IP.IsLoopback()
			return rules.validate()
		},
		RunE: a.onHub(func(ctx context.Context, hub *eventhub.Hub, _ []string) error {
			runtime, err := workflow.NewRuntime(hub, workflow.Config{Mode: provider.Playback})
			if err != nil {
				return err
			}
			defer runtime.Close(ctx) // it has no runs to wait for
			handler, err := site(runtime)
			if err != nil {
				return err
			}
			listener, err := net.ListenTCP("tcp", address)
			if err != nil {
				return fmt.Errorf("%w; choose another with --addr", err)
			}
			defer listener.Close()
			return a.serve(ctx, listener, rules.guard(handler), hub.Logger())
		}),
	}
	flags := command.Flags()
	flags.StringVar(&addr, "addr", "127.0.0.1:7676", "the `host:port` to listen on; port 0 picks a free one")
	flags.StringVar(&rules.token, "token", "", "the `secret` that requests need (default $"+tokenVariable+", which ps does not show)")
	flags.StringSliceVar(&rules.hosts, "allow-host", nil, "further host `names` to answer on loopback, for a proxy in front; needs a token")
	flags.BoolVar(&rules.readOnly, "read-only", false, "refuse every request that would change something")
	return command
}

var (
	needCode  = []httpapi.Action{workflowapi.ActionStart, workflowapi.ActionResume, workflowapi.ActionReadProviders}
	errNoCode = &httpapi.Problem{
		Status: http.StatusNotImplemented, Code: "no-workflows",
		Detail: "eventhub serve has no workflow's code; ask the application's own server",
	}
)

// site is all that is served. It lets anybody do anything, so it must be guarded.
func site(runtime *workflow.Runtime) (http.Handler, error) {
	hub, routes := runtime.Hub(), workflowapi.Routes(runtime)
	var usable []httpapi.Route
	for i, route := range routes {
		if slices.Contains(needCode, route.Action) {
			routes[i].Handle = func(http.ResponseWriter, *http.Request, httpapi.Grant) error { return errNoCode }
		} else {
			usable = append(usable, route)
		}
	}
	config := httpapi.Config{Authorize: httpapi.AllowAll, Routes: routes, Logger: hub.Logger()}
	api, err := httpapi.New(hub, config)
	if err != nil {
		return nil, err
	}
	config.Routes = usable // the page has a button for each
	page, err := inspector.New(hub, config)
	if err != nil {
		return nil, err
	}
	mux := http.NewServeMux()
	mux.Handle(apiPrefix+"/", http.StripPrefix(apiPrefix, api))
	mux.Handle("/", page)
	return mux, nil
}

func (a *app) serve(ctx context.Context, listener net.Listener, handler http.Handler, log *slog.Logger) error {
	server := &http.Server{
		Handler: handler, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: 64 << 10,
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelError),
	}
	serving := struct {
		URL string `json:"url"`
	}{"http://" + listener.Addr().String()}
	if err := report(a, serving, "Serving the inspector at %s, and the API under %s.", serving.URL, apiPrefix); err != nil {
		return err
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return errors.Join(err, server.Close())
	case <-ctx.Done():
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*time.Second)
	defer cancel()
	_ = server.Shutdown(ctx) // a browser's spare connection would hold it up for longer
	return server.Close()
}
