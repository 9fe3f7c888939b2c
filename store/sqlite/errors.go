package sqlite

import (
	"errors"
	"fmt"

	sqlite "modernc.org/sqlite"
	codes "modernc.org/sqlite/lib"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store/internal/sqlstore"
)

// resultCode returns SQLite's extended result code for err, or SQLITE_OK if err is not
// the driver's.
func resultCode(err error) int {
	if driverErr, ok := errors.AsType[*sqlite.Error](err); ok {
		return driverErr.Code()
	}
	return codes.SQLITE_OK
}

// primaryCode returns the general kind of an extended result code, which is its low byte.
func primaryCode(code int) int { return code & 0xFF }

// isBusy reports whether err says that another connection holds a lock. In WAL mode,
// SQLITE_PROTOCOL is a race for a lock that was lost many times over.
func isBusy(err error) bool {
	code := primaryCode(resultCode(err))
	return code == codes.SQLITE_BUSY || code == codes.SQLITE_PROTOCOL
}

// classifyError adds to an error of the driver's what it means for the log. One that
// an operator can cure, such as a full disk, does not match [eventhub.ErrNotStored].
func classifyError(err error) error {
	code := resultCode(err)
	switch {
	case code == codes.SQLITE_CONSTRAINT_UNIQUE:
		return fmt.Errorf("%w: %w: %w", eventhub.ErrNotStored, sqlstore.ErrConflict, err)
	case primaryCode(code) == codes.SQLITE_CONSTRAINT, code == codes.SQLITE_TOOBIG:
		return fmt.Errorf("%w: %w", eventhub.ErrNotStored, err)
	case code == codes.SQLITE_IOERR_WRITE, code == codes.SQLITE_IOERR_SHMSIZE:
		return fmt.Errorf("cannot write to the database; the disk or a quota may be full: %w", err)
	}
	return err
}
