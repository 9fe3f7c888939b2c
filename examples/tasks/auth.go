package main

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"net/http"
	"regexp"
	"strings"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/httpapi"
)

const cookieName = "tasks_login"

// These are values for the MaxAge of a cookie.
const (
	untilBrowserCloses = 0
	deleteNow          = -1
)

var (
	// guest is the actor of a request that has not signed in.
	guest = eventhub.Actor{Type: "guest"}
	// validUserName matches 1 to 60 characters, none of them a control or formatting character.
	validUserName = regexp.MustCompile(`^\PC{1,60}$`)
)

func (u User) actor() eventhub.Actor {
	return eventhub.Actor{Type: eventhub.ActorStaff, ID: u.Name}
}

// authorize runs before each request to the API. It names the actor, who ends up on each
// event of the request. A real service would refuse guests, and keep the log to those who
// may audit it.
func (s *service) authorize(r *http.Request, action httpapi.Action) (httpapi.Grant, error) {
	if action == httpapi.ActionDeleteSession {
		return httpapi.Grant{}, httpapi.ErrForbidden // the history of a task outlives the task
	}
	row := s.db.QueryRowContext(r.Context(), `SELECT name FROM logins WHERE token = ?`, tokenOf(r))
	user, err := scanUser(row)
	if errors.Is(err, sql.ErrNoRows) {
		return httpapi.Grant{Unconfined: true, Actor: guest}, nil
	}
	if err != nil {
		return httpapi.Grant{}, err
	}
	return httpapi.Grant{Unconfined: true, Actor: user.actor()}, nil
}

// handleCurrentUser answers with the user whom authorize has found.
func handleCurrentUser(r *http.Request) (User, error) {
	return User{Name: eventhub.ActorOf(r.Context()).ID}, nil
}

// handleLogin believes the name that it is given. A real service would ask for proof.
func (s *service) handleLogin(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
	var user User
	if err := readJSON(r, &user); err != nil {
		return err
	}
	user.Name = strings.TrimSpace(user.Name)
	if !validUserName.MatchString(user.Name) {
		return badRequest("the name must be 1 to 60 characters on one line")
	}

	// The request may have come from a guest, but its event names the user who signs in.
	ctx := eventhub.WithActor(r.Context(), user.actor())
	token := rand.Text()
	const query = `INSERT INTO logins (token, name) VALUES (?, ?) RETURNING name`
	signedIn, err := change(ctx, s, authLogin, func(ctx context.Context, tx *sql.Tx) (User, error) {
		return scanUser(tx.QueryRowContext(ctx, query, token, user.Name))
	})
	if err != nil {
		return err
	}
	setToken(w, r, token, untilBrowserCloses)
	return writeJSON(w, signedIn)
}

func (s *service) handleLogout(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
	const query = `DELETE FROM logins WHERE token = ? RETURNING name`
	_, err := change(r.Context(), s, authLogout, func(ctx context.Context, tx *sql.Tx) (User, error) {
		return scanUser(tx.QueryRowContext(ctx, query, tokenOf(r)))
	})
	if err != nil && !errors.Is(err, eventhub.ErrNotFound) { // a guest is signed out already
		return err
	}
	setToken(w, r, "", deleteNow)
	return writeJSON(w, User{})
}

func scanUser(row scanner) (User, error) {
	var u User
	err := row.Scan(&u.Name)
	return u, err
}

// tokenOf returns the token in the request's cookie, or "" if it has none.
func tokenOf(r *http.Request) string {
	cookie, err := r.Cookie(cookieName)
	if err != nil {
		return ""
	}
	return cookie.Value
}

// setToken sets the cookie. Scripts cannot read it, and other sites cannot send it.
func setToken(w http.ResponseWriter, r *http.Request, token string, maxAge int) {
	http.SetCookie(w, &http.Cookie{ //nolint:gosec // Secure would lose the cookie over plain HTTP
		Name:     cookieName,
		Value:    token,
		Path:     "/",
		MaxAge:   maxAge,
		HttpOnly: true,
		SameSite: http.SameSiteStrictMode,
		Secure:   r.TLS != nil,
	})
}
