package main

import (
	"crypto/hmac"
	"crypto/sha256"
	_ "embed"
	"encoding/hex"
	"html/template"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
)

const (
	// signInPath is where the form in signin.html posts the token.
	signInPath = "/sign-in"
	// Anybody may post the form, so its size and the time to send it are limited.
	maxSignInBytes = 4 << 10
	signInTimeout  = 10 * time.Second
)

var (
	//go:embed signin.html
	signInText string
	signInPage = template.Must(template.New("").Parse(signInText))
)

// isAuthenticated reports whether r has the token, or the cookie of a browser that has
// signed in. A wrong bearer token is refused whatever the cookies are.
func (c access) isAuthenticated(r *http.Request) bool {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if strings.EqualFold(scheme, "Bearer") {
		return sameSecret(strings.TrimSpace(token), c.token)
	}
	want := c.cookie(r)
	return slices.ContainsFunc(r.CookiesNamed(want.Name), func(got *http.Cookie) bool {
		return sameSecret(got.Value, want.Value)
	})
}

// sameSecret compares hashes in constant time, so that the time tells nothing of how
// much of a guess was right.
func sameSecret(a, b string) bool {
	hashA := sha256.Sum256([]byte(a))
	hashB := sha256.Sum256([]byte(b))
	return hmac.Equal(hashA[:], hashB[:])
}

// cookie returns the cookie of a browser that has signed in. A page needs one because its
// EventSource can send no header. The value does not give the token away. The name has
// the port in it, because browsers share cookies between the ports of a host.
func (c access) cookie(r *http.Request) *http.Cookie {
	mac := hmac.New(sha256.New, []byte(c.token))
	mac.Write([]byte("eventhub serve: cookie"))
	port := (&url.URL{Host: r.Host}).Port()
	return &http.Cookie{ //nolint:gosec // over plain HTTP a browser would drop a Secure one
		Name:     "eventhub" + port,
		Value:    hex.EncodeToString(mac.Sum(nil)),
		Path:     "/",
		HttpOnly: true,
		SameSite: http.SameSiteLaxMode,
		Secure:   strings.HasPrefix(r.Header.Get("Origin"), "https:"),
	}
}

// signIn handles the posted form, and gives the cookie to a browser that has the token.
func (c access) signIn(w http.ResponseWriter, r *http.Request) {
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(signInTimeout)) // not every writer has one
	r.Body = http.MaxBytesReader(w, r.Body, maxSignInBytes)
	if !sameSecret(strings.TrimSpace(r.PostFormValue("token")), c.token) {
		showSignInPage(w, true)
		return
	}
	http.SetCookie(w, c.cookie(r))
	http.Redirect(w, r, "/", http.StatusSeeOther)
}

// showSignInPage asks for the token, and says so if the last one given was wrong.
func showSignInPage(w http.ResponseWriter, wrongToken bool) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy",
		"default-src 'none'; style-src 'unsafe-inline'; img-src data:; form-action 'self'")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("WWW-Authenticate", "Bearer")
	w.WriteHeader(http.StatusUnauthorized)
	_ = signInPage.Execute(w, wrongToken) // it fails only if the client has left
}
