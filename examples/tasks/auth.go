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

var (
	guest    = eventhub.Actor{Type: "guest"}
	userName = regexp.MustCompile(`^\PC{1,60}$`)
)

func (u User) actor() eventhub.Actor { return eventhub.Actor{Type: eventhub.ActorStaff, ID: u.Name} }

// authorize names the actor, who ends up on each event of the request. A real
// service would refuse guests, and keep the log to those who may audit it.
func (s *service) authorize(r *http.Request, action httpapi.Action) (httpapi.Grant, error) {
	if action == httpapi.ActionDeleteSession {
		return httpapi.Grant{}, httpapi.ErrForbidden // a task's story outlives it
	}
	user, err := scanUser(s.db.QueryRowContext(r.Context(), `SELECT name FROM logins WHERE token = ?`, tokenOf(r)))
	if errors.Is(err, sql.ErrNoRows) {
		return httpapi.Grant{Unconfined: true, Actor: guest}, nil
	}
	return httpapi.Grant{Unconfined: true, Actor: user.actor()}, err
}

// login believes the name that it is given. A real service would ask for proof.
func (s *service) login(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
	token := rand.Text()
	user, err := withBody(func(r *http.Request, user User) (User, error) {
		if user.Name = strings.TrimSpace(user.Name); !userName.MatchString(user.Name) {
			return User{}, invalid("the name must be 1 to 60 characters on one line")
		}
		return change(eventhub.WithActor(r.Context(), user.actor()), s, authLogin, func(ctx context.Context, tx *sql.Tx) (User, error) {
			return scanUser(tx.QueryRowContext(ctx, `INSERT INTO logins (token, name) VALUES (?, ?) RETURNING name`, token, user.Name))
		})
	})(r)
	if err != nil {
		return err
	}
	setToken(w, r, token, 0)
	return reply(w, user)
}

func (s *service) logout(w http.ResponseWriter, r *http.Request, _ httpapi.Grant) error {
	_, err := change(r.Context(), s, authLogout, func(ctx context.Context, tx *sql.Tx) (User, error) {
		return scanUser(tx.QueryRowContext(ctx, `DELETE FROM logins WHERE token = ? RETURNING name`, tokenOf(r)))
	})
	if err != nil && !errors.Is(err, eventhub.ErrNotFound) { // a guest is signed out already
		return err
	}
	setToken(w, r, "", -1)
	return reply(w, User{})
}

func scanUser(r row) (u User, err error) {
	err = r.Scan(&u.Name)
	return u, err
}

func tokenOf(r *http.Request) string {
	if cookie, err := r.Cookie(cookieName); err == nil {
		return cookie.Value
	}
	return ""
}

func setToken(w http.ResponseWriter, r *http.Request, token string, maxAge int) {
	http.SetCookie(w, &http.Cookie{ //nolint:gosec // Secure would lose the cookie over plain HTTP
		Name: cookieName, Value: token, Path: "/", MaxAge: maxAge,
		HttpOnly: true, SameSite: http.SameSiteStrictMode, Secure: r.TLS != nil,
	})
}
