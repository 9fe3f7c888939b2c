package postgres

import (
	"errors"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/eventhub-go/eventhub/internal/base/invalid"
)

// defaultMaxConns is the size of the pool unless the URL sets pool_max_conns.
const defaultMaxConns = 10

// parseURL parses a URL or a string of keyword=value pairs, and keeps it out of its
// errors. pgx hides only the passwords that it can find, and in a malformed URL it may
// take part of one for the host or the database.
func parseURL(url string) (*pgxpool.Config, error) {
	if err := checkURL(url); err != nil {
		return nil, err
	}
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		return nil, invalid.Errorf("the connection string cannot be used: %s", redactParseError(err))
	}
	if !strings.Contains(url, "pool_max_conns") {
		config.MaxConns = max(defaultMaxConns, config.MinConns, config.MinIdleConns)
	}
	return config, nil
}

// checkURL refuses the URLs that pgx would misread. It passes a string of keyword=value pairs.
func checkURL(url string) error {
	scheme, rest, hasScheme := strings.Cut(url, "://")
	isURL := hasScheme && !strings.ContainsAny(scheme, "= ") // otherwise :// is within a value
	if !isURL {
		return nil
	}
	if scheme != "postgres" && scheme != "postgresql" {
		return invalid.Errorf("the URL does not start with postgres://")
	}
	// The user and password end at the first @ or /. An @ between there and the query
	// most likely means that the password has one of the two unescaped.
	afterUser := rest[strings.IndexAny(rest, "@/")+1:]
	beforeQuery, _, _ := strings.Cut(afterUser, "?")
	if strings.Contains(beforeQuery, "@") {
		return invalid.Errorf("the URL has a stray @; in a password or a name write @ as %%40 and / as %%2F")
	}
	return nil
}

// redactParseError returns the reason that pgx gives for refusing a connection string.
// It leaves out the string, and the details in parentheses, which may quote parts of it.
func redactParseError(err error) string {
	parseErr, ok := errors.AsType[*pgconn.ParseConfigError](err)
	if !ok {
		return "it is malformed"
	}
	parseErr.ConnString = ""
	message := strings.TrimPrefix(parseErr.Error(), "cannot parse ``: ")
	reason, _, _ := strings.Cut(message, " (")
	return reason
}
