package httpapi

import (
	"net/http"
	"strings"

	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

// origins decides what pages on other sites may do.
type origins struct {
	listed map[string]bool             // Config.Origins, in lower case
	writes *http.CrossOriginProtection // trusts the listed origins
}

// preflightMaxAge is for how many seconds a browser may reuse the answer to OPTIONS.
const preflightMaxAge = "600"

var errCrossSite = &Problem{
	Status: http.StatusForbidden,
	Code:   "cross-site",
	Detail: "the request comes from another site, which is not in Config.Origins",
}

func newOrigins(list []string) (origins, error) {
	const usage = `httpapi: Config.Origins takes origins such as "https://app.example.com"`
	o := origins{listed: map[string]bool{}, writes: http.NewCrossOriginProtection()}
	for _, origin := range list {
		origin = strings.ToLower(origin)
		if strings.Contains(origin, "*") {
			return origins{}, invalid.Plain("%s: %q has a wildcard, but each origin must be listed", usage, origin)
		}
		if err := o.writes.AddTrustedOrigin(origin); err != nil {
			return origins{}, invalid.Plain("%s: %v", usage, err)
		}
		o.listed[origin] = true
	}
	return o, nil
}

// allowRead lets a listed origin read the response.
func (o origins) allowRead(header http.Header, r *http.Request) {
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
		w.Header().Set("Access-Control-Max-Age", preflightMaxAge)
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}

// checkWrite refuses a request that may change something and comes from a page on a
// site that is not listed.
func (o origins) checkWrite(r *http.Request) error {
	if o.writes.Check(r) != nil {
		return errCrossSite
	}
	return nil
}
