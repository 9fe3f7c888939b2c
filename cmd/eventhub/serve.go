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

const (
	apiPrefix = "/api/v1"
	// tokenVariable is the environment variable that stands in for --token.
	tokenVariable = "EVENTHUB_TOKEN" //nolint:gosec // a variable's name

	// shutdownTimeout is how long requests get to end after an interrupt. It is short,
	// because a browser's spare connection would otherwise hold up the exit.
	shutdownTimeout = 2 * time.Second
)

func (a *app) serveCommand() *cobra.Command {
	var (
		addrFlag string
		address  *net.TCPAddr // addrFlag, resolved
		rules    access
	)
	command := &cobra.Command{
		Use:   "serve",
		Short: "Serve the inspector and the HTTP API",
		Long: `Serve the inspector, and the API under ` + apiPrefix + `, until interrupted. They can show a run's
state, answer its questions, and pause and fork it. Only the application starts and resumes runs.

On loopback it answers only requests that name localhost or a loopback address. Any other
address needs a token, which programs send as "Authorization: Bearer TOKEN" and which a
browser asks for once. It speaks plain HTTP, so put TLS in front of it on a network.`,
		Example: `  eventhub serve --db events.db
  export EVENTHUB_TOKEN=$(openssl rand -hex 16)
  eventhub serve --db events.db --addr :7676 --read-only`,
		Args: arguments(0, 0),
		PreRunE: func(*cobra.Command, []string) error {
			resolved, err := net.ResolveTCPAddr("tcp", addrFlag)
			if err != nil {
				return fmt.Errorf("--addr must be HOST:PORT, such as 127.0.0.1:7676: %w", err)
			}
			address = resolved
			rules.loopback = address.IP.IsLoopback()
			rules.token = cmp.Or(rules.token, a.getenv(tokenVariable))
			return rules.validate()
		},
		RunE: a.onHub(func(ctx context.Context, hub *eventhub.Hub, _ []string) error {
			return a.runServe(ctx, hub, address, rules)
		}),
	}
	flags := command.Flags()
	flags.StringVar(&addrFlag, "addr", "127.0.0.1:7676", "the `host:port` to listen on; port 0 picks a free one")
	flags.StringVar(&rules.token, "token", "",
		"the `secret` that requests need (default $"+tokenVariable+", which ps does not show)")
	flags.StringSliceVar(&rules.hosts, "allow-host", nil,
		"further host `names` to answer on loopback, for a proxy in front; needs a token")
	flags.BoolVar(&rules.readOnly, "read-only", false, "refuse every request that would change something")
	return command
}

func (a *app) runServe(ctx context.Context, hub *eventhub.Hub, address *net.TCPAddr, rules access) error {
	runtime, err := workflow.NewRuntime(hub, workflow.Config{Mode: provider.Playback})
	if err != nil {
		return err
	}
	defer runtime.Close(ctx) // it has no runs to wait for
	site, err := newSite(runtime)
	if err != nil {
		return err
	}
	listener, err := net.ListenTCP("tcp", address)
	if err != nil {
		return fmt.Errorf("%w; choose another with --addr", err)
	}
	defer listener.Close()

	type serving struct {
		URL string `json:"url"`
	}
	url := "http://" + listener.Addr().String()
	err = printResult(a, serving{URL: url}, "Serving the inspector at %s, and the API under %s.", url, apiPrefix)
	if err != nil {
		return err
	}
	return serveUntilDone(ctx, listener, rules.guard(site), hub.Logger())
}

var (
	// actionsNeedingCode are the actions that only the application can do, since only it
	// has the code of the workflows.
	actionsNeedingCode = []httpapi.Action{
		workflowapi.ActionStart,
		workflowapi.ActionResume,
		workflowapi.ActionReadProviders,
	}
	errNoCode = &httpapi.Problem{
		Status: http.StatusNotImplemented,
		Code:   "no-workflows",
		Detail: "eventhub serve has no workflow's code; ask the application's own server",
	}
)

// newSite returns the API and the inspector as one handler. It lets anybody do anything,
// so it must be guarded.
func newSite(runtime *workflow.Runtime) (http.Handler, error) {
	// The API keeps the routes that cannot work here, to say why. The inspector does not
	// get them, because it would show a button for each.
	var apiRoutes, inspectorRoutes []httpapi.Route
	for _, route := range workflowapi.Routes(runtime) {
		if slices.Contains(actionsNeedingCode, route.Action) {
			route.Handle = func(http.ResponseWriter, *http.Request, httpapi.Grant) error { return errNoCode }
		} else {
			inspectorRoutes = append(inspectorRoutes, route)
		}
		apiRoutes = append(apiRoutes, route)
	}

	hub := runtime.Hub()
	config := httpapi.Config{Authorize: httpapi.AllowAll, Routes: apiRoutes, Logger: hub.Logger()}
	api, err := httpapi.New(hub, config)
	if err != nil {
		return nil, err
	}
	config.Routes = inspectorRoutes
	page, err := inspector.New(hub, config)
	if err != nil {
		return nil, err
	}
	mux := http.NewServeMux()
	mux.Handle(apiPrefix+"/", http.StripPrefix(apiPrefix, api))
	mux.Handle("/", page)
	return mux, nil
}

// serveUntilDone serves HTTP until ctx ends or the listener fails.
func serveUntilDone(ctx context.Context, listener net.Listener, handler http.Handler, log *slog.Logger) error {
	server := &http.Server{
		Handler:           handler,
		ReadHeaderTimeout: 10 * time.Second,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    64 << 10,
		ErrorLog:          slog.NewLogLogger(log.Handler(), slog.LevelError),
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return errors.Join(err, server.Close())
	case <-ctx.Done():
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownTimeout)
	defer cancel()
	_ = server.Shutdown(ctx) // Close ends whatever is left
	return server.Close()
}
