package main

import (
	"crypto/hmac"
	"crypto/sha256"
	_ "embed"
	"encoding/hex"
	"errors"
	"fmt"
	"html/template"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/eventhub-go/eventhub/httpapi"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

// access decides whom serve answers.
type access struct {
	token    string
	loopback bool
	hosts    []string
	readOnly bool
}

func (c access) validate() error {
	const shortest, longest = 16, 256
	switch {
	case c.token != "" && (len(c.token) < shortest || len(c.token) > longest || strings.ContainsFunc(c.token, func(r rune) bool { return r <= ' ' || r > '~' })):
		return fmt.Errorf("the token must be %d to %d ASCII characters, with no spaces", shortest, longest)
	case c.token == "" && !c.loopback:
		return errors.New("others could reach this address, so it needs a token: set " + tokenVariable + ", or listen on 127.0.0.1")
	case c.token == "" && len(c.hosts) > 0:
		return errors.New("others could come through a proxy, so --allow-host needs a token: set " + tokenVariable)
	}
	return nil
}

func (c access) guard(next http.Handler) http.Handler {
	crossSite := http.NewCrossOriginProtection()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("X-Frame-Options", "DENY")
		w.Header().Set("Referrer-Policy", "same-origin")
		reads, forAPI := r.Method == http.MethodGet || r.Method == http.MethodHead, strings.HasPrefix(r.URL.Path, apiPrefix+"/")
		switch {
		case !c.answersTo(r.Host):
			refuse(w, http.StatusForbidden, "forbidden", "on loopback the Host header must be localhost or a loopback address; see --allow-host")
		case crossSite.Check(r) != nil:
			refuse(w, http.StatusForbidden, "cross-site", "the request comes from another site")
		case c.token != "" && r.Method == http.MethodPost && r.URL.Path == signInPath:
			c.signIn(w, r)
		case c.token != "" && !c.knows(r) && reads && !forAPI:
			askForToken(w, false)
		case c.token != "" && !c.knows(r):
			refuse(w, http.StatusUnauthorized, "unauthenticated", `send the token as "Authorization: Bearer TOKEN", or sign in at /`)
		case c.readOnly && !reads:
			refuse(w, http.StatusForbidden, "forbidden", "this server is read-only")
		default:
			next.ServeHTTP(w, r)
		}
	})
}

// answersTo keeps out the pages of a site whose name has been pointed at loopback.
// Any port will do, since it may be the near end of a tunnel.
func (c access) answersTo(host string) bool {
	address, err := netip.ParseAddr(hostName(host))
	isHost := func(name string) bool { return strings.EqualFold(hostName(name), hostName(host)) }
	return !c.loopback || err == nil && address.IsLoopback() || isHost("localhost") || slices.ContainsFunc(c.hosts, isHost)
}

func hostName(host string) string { return (&url.URL{Host: host}).Hostname() }

// knows reports whether r has the token, or the cookie of a browser that has shown it.
func (c access) knows(r *http.Request) bool {
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return sameSecret(strings.TrimSpace(token), c.token)
	}
	want := c.cookie(r)
	return slices.ContainsFunc(r.CookiesNamed(want.Name), func(got *http.Cookie) bool { return sameSecret(got.Value, want.Value) })
}

func sameSecret(a, b string) bool {
	first, second := sha256.Sum256([]byte(a)), sha256.Sum256([]byte(b))
	return hmac.Equal(first[:], second[:])
}

// cookie is what lets a page's EventSource in, which can send no header. It does not
// give the token away, and is named for the port because browsers ignore that.
func (c access) cookie(r *http.Request) *http.Cookie {
	mac := hmac.New(sha256.New, []byte(c.token))
	mac.Write([]byte("eventhub serve: cookie"))
	return &http.Cookie{ //nolint:gosec // over plain HTTP a browser would drop a Secure one
		Name: "eventhub" + (&url.URL{Host: r.Host}).Port(), Value: hex.EncodeToString(mac.Sum(nil)), Path: "/",
		HttpOnly: true, SameSite: http.SameSiteLaxMode, Secure: strings.HasPrefix(r.Header.Get("Origin"), "https:"),
	}
}

const signInPath = "/sign-in"

func (c access) signIn(w http.ResponseWriter, r *http.Request) {
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(10 * time.Second)) // a stranger may be slow on purpose
	r.Body = http.MaxBytesReader(w, r.Body, 4<<10)
	if !sameSecret(strings.TrimSpace(r.PostFormValue("token")), c.token) {
		askForToken(w, true)
		return
	}
	http.SetCookie(w, c.cookie(r))
	http.Redirect(w, r, "/", http.StatusSeeOther)
}

var (
	//go:embed signin.html
	signInText string
	signInPage = template.Must(template.New("").Parse(signInText))
)

func askForToken(w http.ResponseWriter, wrong bool) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'self'")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("WWW-Authenticate", "Bearer")
	w.WriteHeader(http.StatusUnauthorized)
	_ = signInPage.Execute(w, wrong) // it fails only if the client has left
}

func refuse(w http.ResponseWriter, status int, code, detail string) {
	if w.Header().Set("Content-Type", "application/problem+json"); status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
	_ = httpio.WriteJSON(w, status, httpapi.Problem{Type: "about:blank", Title: http.StatusText(status), Status: status, Code: code, Detail: detail})
}
