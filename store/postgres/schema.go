package postgres

import (
	"context"
	"database/sql/driver"
	_ "embed"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/base/invalid"
	"github.com/eventhub-go/eventhub/store/internal/sqlstore"
)

//go:embed schema1.sql
var schema1 string

// migrations[n] takes a schema from format version n to n+1. A released one is never
// changed.
var migrations = []string{schema1}

// schema is where a store's tables are.
type schema struct {
	name, quoted string

	mu        sync.Mutex
	rewritten map[string]string
}

func newSchema(name string) (*schema, error) {
	const longest = 63 // the server would cut a longer name short, in silence
	if name == "" || len(name) > longest || !utf8.ValidString(name) || strings.ContainsRune(name, 0) {
		return nil, invalid.Errorf("a schema's name is 1 to %d bytes of UTF-8 without NUL", longest)
	}
	return &schema{name: name, quoted: pgx.Identifier{name}.Sanitize(), rewritten: map[string]string{}}, nil
}

// queryParts matches what rewrite changes, and the comments and texts that it must not.
var queryParts = regexp.MustCompile(`--.*|'[^']*'|\?|\beventhub_\w+\.?`)

// rewrite numbers the arguments of one of this module's queries, and puts its tables
// in the schema.
func (s *schema) rewrite(query string) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	if known, ok := s.rewritten[query]; ok {
		return known
	}
	const mostQueries = 1024 // filters come in endless shapes
	if len(s.rewritten) == mostQueries {
		clear(s.rewritten)
	}
	args := 0
	result := queryParts.ReplaceAllStringFunc(query, func(part string) string {
		switch {
		case part == "?":
			args++
			return "$" + strconv.Itoa(args)
		case strings.HasPrefix(part, "eventhub_") && !strings.HasSuffix(part, "."):
			return s.quoted + "." + part
		}
		return part
	})
	s.rewritten[query] = result
	return result
}

// prepareSchema looks before it writes, so that a role which may only read can open
// a current schema. It returns the column home of eventhub_log.
func prepareSchema(ctx context.Context, db *database, migrations []string, mustExist bool) (home int64, err error) {
	var version int
	check := func(tx sqlstore.Tx) (err error) {
		version, err = sqlstore.Version(tx, `SELECT 1 FROM pg_catalog.pg_tables WHERE schemaname = ? AND tablename = 'eventhub_log'`, db.schema.name)
		if err != nil {
			return err
		}
		return sqlstore.CheckVersion(version, len(migrations))
	}
	if err = db.View(ctx, checkServer); err != nil {
		return 0, err
	}
	if err = db.Glance(ctx, check); err != nil {
		return 0, err
	}
	if version == 0 && mustExist {
		return 0, fmt.Errorf("%w: the schema has no event log", eventhub.ErrNotFound)
	}
	if version < len(migrations) {
		err = db.transact(ctx, &db.logWrites, func(tx *pipeline) error {
			if _, err := tx.Exec(`SELECT pg_advisory_xact_lock(hashtextextended('eventhub ' || ?, 0))`, db.schema.name); err != nil {
				return err
			}
			if err := check(tx); err != nil || version == len(migrations) { // another node may have been first
				return err
			}
			if err := createSchema(tx); err != nil {
				return err
			}
			return sqlstore.Migrate(scripts{tx}, version, migrations)
		})
		if err != nil {
			return 0, err
		}
	}
	err = db.Glance(ctx, func(tx sqlstore.Tx) error {
		return tx.Query(func(row sqlstore.Row) error {
			home = row.Int(0)
			return nil
		}, `SELECT home FROM eventhub_log`)
	})
	return home, err
}

func checkServer(tx sqlstore.Tx) error {
	const oldest = 13_0000
	return tx.Query(func(row sqlstore.Row) error {
		if row.Int(0) < oldest {
			return fmt.Errorf("the server is PostgreSQL %d, and eventhub needs 13 or later", row.Int(0)/1_0000)
		}
		for _, encoding := range [...]string{row.Text(1), row.Text(2)} {
			if encoding != "UTF8" && encoding != "SQL_ASCII" {
				return fmt.Errorf("the database or its connection has the encoding %s, and eventhub needs UTF8", encoding)
			}
		}
		return nil
	}, `SELECT current_setting('server_version_num')::bigint, current_setting('server_encoding'), current_setting('client_encoding')`)
}

// createSchema avoids IF NOT EXISTS, which asks for the right to create one in any case.
func createSchema(tx *pipeline) error {
	found, err := tx.Exec(`SELECT 1 FROM pg_catalog.pg_namespace WHERE nspname = ?`, tx.schema.name)
	if err != nil || found > 0 {
		return err
	}
	return tx.script("CREATE SCHEMA " + tx.schema.quoted)
}

// scripts is a transaction whose Exec takes several statements at once, if they have
// no arguments.
type scripts struct{ *pipeline }

// Exec implements [sqlstore.Tx].
func (s scripts) Exec(query string, args ...driver.Value) (int64, error) {
	if len(args) > 0 {
		return s.pipeline.Exec(query, args...)
	}
	return 0, s.script(s.schema.rewrite(query))
}
