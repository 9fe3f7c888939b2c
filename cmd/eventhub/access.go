package main

import (
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

const (
	minTokenLength = 16
	maxTokenLength = 256
)

// access decides which requests the serve command answers.
type access struct {
	// token, if set, is the secret that every request needs (signin.go).
	token string
	// loopback says that the server listens on a loopback address.
	loopback bool
	// hosts are further host names to answer on loopback.
	hosts    []string
	readOnly bool
}

// validate refuses a malformed token, and settings that would let others in without one.
func (c access) validate() error {
	if c.token != "" {
		return validateToken(c.token)
	}
	if !c.loopback {
		return errors.New("others could reach this address, so it needs a token: set " + tokenVariable +
			", or listen on 127.0.0.1")
	}
	if len(c.hosts) > 0 {
		return errors.New("others could come through a proxy, so --allow-host needs a token: set " + tokenVariable)
	}
	return nil
}

func validateToken(token string) error {
	notVisibleASCII := func(r rune) bool { return r <= ' ' || r > '~' }
	if len(token) < minTokenLength || len(token) > maxTokenLength || strings.ContainsFunc(token, notVisibleASCII) {
		return fmt.Errorf("the token must be %d to %d ASCII characters, with no spaces", minTokenLength, maxTokenLength)
	}
	return nil
}

// guard returns a handler that passes to next only the requests that are allowed.
func (c access) guard(next http.Handler) http.Handler {
	crossSite := http.NewCrossOriginProtection()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("X-Frame-Options", "DENY")
		w.Header().Set("Referrer-Policy", "same-origin")

		needsToken := c.token != ""
		switch {
		case !c.allowsHost(r.Host):
			refuse(w, http.StatusForbidden, "forbidden",
				"on loopback the Host header must be localhost or a loopback address; see --allow-host")
		case crossSite.Check(r) != nil:
			refuse(w, http.StatusForbidden, "cross-site", "the request comes from another site")
		case needsToken && r.Method == http.MethodPost && r.URL.Path == signInPath:
			c.signIn(w, r)
		case needsToken && !c.isAuthenticated(r):
			refuseUnauthenticated(w, r)
		case c.readOnly && !onlyReads(r):
			refuse(w, http.StatusForbidden, "forbidden", "this server is read-only")
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func onlyReads(r *http.Request) bool {
	return r.Method == http.MethodGet || r.Method == http.MethodHead
}

// allowsHost checks the Host header. On loopback that keeps out the pages of a site whose
// name has been pointed at loopback (DNS rebinding); elsewhere the token does. Any port
// will do, since it may be the near end of a tunnel.
func (c access) allowsHost(host string) bool {
	if !c.loopback {
		return true
	}
	name := withoutPort(host)
	if address, err := netip.ParseAddr(name); err == nil && address.IsLoopback() {
		return true
	}
	sameName := func(allowed string) bool { return strings.EqualFold(withoutPort(allowed), name) }
	return sameName("localhost") || slices.ContainsFunc(c.hosts, sameName)
}

func withoutPort(host string) string { return (&url.URL{Host: host}).Hostname() }

// refuseUnauthenticated shows a browser the sign-in page, and tells a program what to send.
func refuseUnauthenticated(w http.ResponseWriter, r *http.Request) {
	forAPI := strings.HasPrefix(r.URL.Path, apiPrefix+"/")
	if onlyReads(r) && !forAPI {
		showSignInPage(w, false)
		return
	}
	w.Header().Set("WWW-Authenticate", "Bearer")
	refuse(w, http.StatusUnauthorized, "unauthenticated",
		`send the token as "Authorization: Bearer TOKEN", or sign in at /`)
}

// refuse answers with a problem in the form that the API itself uses.
func refuse(w http.ResponseWriter, status int, code, detail string) {
	problem := httpapi.Problem{
		Type:   "about:blank",
		Title:  http.StatusText(status),
		Status: status,
		Code:   code,
		Detail: detail,
	}
	w.Header().Set("Content-Type", "application/problem+json")
	_ = httpio.WriteJSON(w, status, problem) // it fails only if the client has left
}
