package httpapi_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi"
)

// show prints the status and the lines of the answer that start with prefix.
func show(handler http.Handler, r *http.Request, prefix string) {
	w := httptest.NewRecorder()
	handler.ServeHTTP(w, r)
	fmt.Println(w.Code)
	for line := range strings.Lines(w.Body.String()) {
		if strings.HasPrefix(line, prefix) {
			fmt.Print(line)
		}
	}
}

func Example() {
	ctx := context.Background()
	hub := eventhub.New(eventhub.Config{Store: eventhub.NewMemoryStore()})
	defer hub.Close(ctx)

	api, err := httpapi.New(hub, httpapi.Config{Authorize: httpapi.AllowAll})
	if err != nil {
		panic(err)
	}
	mux := http.NewServeMux()
	mux.Handle("/api/v1/", http.StripPrefix("/api/v1", api))

	_, _ = hub.Publish(ctx, "run-1", eventhub.TextDelta{Agent: "planner", Delta: "Hi"})
	_, _ = hub.Publish(ctx, "run-1", eventhub.WorkflowCompleted{SessionID: "run-1"})
	show(mux, httptest.NewRequest(http.MethodGet, "/api/v1/sessions/run-1/events", nil), "event:")
	// Output:
	// 200
	// event: text:delta
	// event: workflow:completed
	// event: stream:end
}

func ExampleAuthorizer() {
	hub := eventhub.New(eventhub.Config{Store: eventhub.NewMemoryStore()})
	defer hub.Close(context.Background())

	tenants := map[string]string{"Bearer key-1": "acme"}
	api, err := httpapi.New(hub, httpapi.Config{
		Authorize: func(r *http.Request, action httpapi.Action) (httpapi.Grant, error) {
			tenant, ok := tenants[r.Header.Get("Authorization")]
			if !ok {
				return httpapi.Grant{}, httpapi.ErrUnauthenticated
			}
			if action != httpapi.ActionStream && action != httpapi.ActionReadLog {
				return httpapi.Grant{}, httpapi.ErrForbidden
			}
			return httpapi.Grant{Tenant: tenant}, nil
		},
	})
	if err != nil {
		panic(err)
	}

	request := httptest.NewRequest(http.MethodGet, "/log?tenant=globex", nil)
	request.Header.Set("Authorization", "Bearer key-1")
	show(api, request, "")
	// Output:
	// 403
	// {"type":"about:blank","title":"Forbidden","status":403,"detail":"not allowed: this caller is confined to another tenant","code":"forbidden"}
}

func ExampleRoute() {
	hub := eventhub.New(eventhub.Config{Store: eventhub.NewMemoryStore()})
	defer hub.Close(context.Background())

	noteAdded := eventhub.Define[string]("note.added")
	addNote := httpapi.Route{
		Method: http.MethodPost, Path: "/sessions/{id}/notes", Action: "notes:add",
		Handle: func(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
			text, err := io.ReadAll(r.Body)
			if err != nil {
				return err
			}
			env, err := noteAdded.Commit(r.Context(), hub, r.PathValue("id"), string(text))
			if err != nil {
				return err
			}
			fmt.Println(env.Session, env.Name(), env.Actor.ID)
			w.WriteHeader(http.StatusNoContent)
			return nil
		},
	}
	api, err := httpapi.New(hub, httpapi.Config{
		Routes: []httpapi.Route{addNote},
		Authorize: func(*http.Request, httpapi.Action) (httpapi.Grant, error) {
			return httpapi.Grant{Session: "run-1", Actor: eventhub.Actor{Type: eventhub.ActorStaff, ID: "u7"}}, nil
		},
	})
	if err != nil {
		panic(err)
	}

	show(api, httptest.NewRequest(http.MethodPost, "/sessions/run-1/notes", strings.NewReader("looks good")), "")
	// Output:
	// run-1 note.added u7
	// 204
}
