package postgres

import (
	"errors"
	"fmt"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store/internal/sqlstore"
)

var (
	errClosed = fmt.Errorf("%w: the Postgres store", eventhub.ErrClosed)
	// errOutage marks a connection that was lost or could not be made.
	errOutage = errors.New("the database cannot be reached")
	// errReadOnly marks a write on a standby, or by a role that may not make it.
	errReadOnly = errors.New("the database refuses the access")
)

// These are the SQLSTATE codes that have a meaning of their own here.
const (
	uniqueViolation       = "23505"
	readOnlyTransaction   = "25006"
	invalidSchemaName     = "3F000"
	deadlockDetected      = "40P01"
	insufficientPrivilege = "42501"
	undefinedTable        = "42P01"
	tooManyConnections    = "53300"
	programLimitExceeded  = "54000" // such as a key that is too long for its index
)

// These are classes of SQLSTATE codes: their first two characters.
const (
	classConnectionException  = "08"
	classDataException        = "22" // such as a NUL in a text
	classConstraintViolation  = "23"
	classOperatorIntervention = "57" // such as a server that is starting or stopping
)

// sqlState returns the SQLSTATE code of an error of pgx or lib/pq, or "".
func sqlState(err error) string {
	type serverError interface {
		error
		SQLState() string
	}
	if serverErr, ok := errors.AsType[serverError](err); ok {
		return serverErr.SQLState()
	}
	return ""
}

// classifyError adds to an error of the server's what it means for the log. One that
// an operator can cure, such as a full disk or a missing right, does not match
// [eventhub.ErrNotStored].
func classifyError(err error) error {
	code := sqlState(err)
	switch {
	case code == uniqueViolation:
		return fmt.Errorf("%w: %w: %w", eventhub.ErrNotStored, sqlstore.ErrConflict, err)
	case strings.HasPrefix(code, classDataException):
		return fmt.Errorf("%w: %w: %w", eventhub.ErrNotStored, eventhub.ErrInvalid, err)
	case strings.HasPrefix(code, classConstraintViolation), code == programLimitExceeded:
		return fmt.Errorf("%w: %w", eventhub.ErrNotStored, err)
	case code == readOnlyTransaction, code == insufficientPrivilege:
		return fmt.Errorf("%w: %w", errReadOnly, err)
	}
	return err
}

// classifyConnectError marks a failure to connect as an outage if waiting may cure it.
// A refusal by the server, such as of a password, is no outage.
func classifyConnectError(err error) error {
	if _, ok := errors.AsType[*pgconn.ConnectError](err); !ok {
		return err
	}
	code := sqlState(err)
	noAnswer := code == ""
	notAvailableNow := code == tooManyConnections ||
		strings.HasPrefix(code, classConnectionException) ||
		strings.HasPrefix(code, classOperatorIntervention)
	if noAnswer || notAvailableNow {
		return markOutage(err)
	}
	return err
}

func markOutage(err error) error { return fmt.Errorf("%w: %w", errOutage, err) }
