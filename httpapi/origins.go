package httpapi

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

// origins decides what pages on other sites may do.
type origins struct {
	listed map[string]bool
	writes *http.CrossOriginProtection
}

var errCrossSite = &Problem{Status: http.StatusForbidden, Code: "cross-site", Detail: "the request comes from another site, which is not in Config.Origins"}

func newOrigins(list []string) (origins, error) {
	o := origins{map[string]bool{}, http.NewCrossOriginProtection()}
	for _, origin := range list {
		origin = strings.ToLower(origin)
		err := o.writes.AddTrustedOrigin(origin)
		if strings.Contains(origin, "*") {
			err = fmt.Errorf("%q has a wildcard, but each origin must be listed", origin)
		}
		if err != nil {
			return o, invalid.Plain(`httpapi: Config.Origins takes origins such as "https://app.example.com": %v`, err)
		}
		o.listed[origin] = true
	}
	return o, nil
}

// allow lets a listed origin read the response.
func (o origins) allow(header http.Header, r *http.Request) {
	if len(o.listed) > 0 {
		header.Add("Vary", "Origin")
	}
	if origin := r.Header.Get("Origin"); o.listed[origin] {
		header.Set("Access-Control-Allow-Origin", origin)
		header.Set("Access-Control-Allow-Credentials", "true")
		header.Set("Access-Control-Expose-Headers", "Location, Retry-After, "+httpio.HeartbeatHeader)
	}
}

// preflight answers OPTIONS, which browsers send without credentials.
func (o origins) preflight(w http.ResponseWriter, r *http.Request, methods string) error {
	if origin := r.Header.Get("Origin"); origin != "" {
		if !o.listed[origin] {
			return errCrossSite
		}
		w.Header().Set("Access-Control-Allow-Methods", methods)
		w.Header()["Access-Control-Allow-Headers"] = r.Header.Values("Access-Control-Request-Headers")
		w.Header().Set("Access-Control-Max-Age", "600")
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}

func (o origins) checkWrite(r *http.Request) error {
	if o.writes.Check(r) != nil {
		return errCrossSite
	}
	return nil
}
