package postgres

import (
	"regexp"
	"strconv"
	"strings"
	"sync"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"

	"github.com/eventhub-go/eventhub/internal/base/invalid"
)

const (
	// maxSchemaName is in bytes. The server would cut a longer name short, in silence.
	maxSchemaName = 63
	// maxRewritten bounds the cache of rewritten queries, since filters come in endless shapes.
	maxRewritten = 1024
)

// schema is the Postgres schema that holds a store's tables. It is safe for concurrent use.
type schema struct {
	name   string
	quoted string // name as an SQL identifier

	mu        sync.Mutex
	rewritten map[string]string // the results of rewrite, by query
}

func newSchema(name string) (*schema, error) {
	if name == "" || len(name) > maxSchemaName || !utf8.ValidString(name) || strings.ContainsRune(name, 0) {
		return nil, invalid.Errorf("a schema's name is 1 to %d bytes of UTF-8 without NUL", maxSchemaName)
	}
	return &schema{
		name:      name,
		quoted:    pgx.Identifier{name}.Sanitize(),
		rewritten: map[string]string{},
	}, nil
}

// rewrite turns the placeholders of one of this module's queries into $1, $2 and so on,
// and puts the schema's name before its tables.
func (s *schema) rewrite(query string) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	if cached, ok := s.rewritten[query]; ok {
		return cached
	}
	if len(s.rewritten) == maxRewritten {
		clear(s.rewritten)
	}
	result := s.rewriteUncached(query)
	s.rewritten[query] = result
	return result
}

// queryParts matches placeholders and names that start with eventhub_. It also matches
// comments and quoted texts, so that nothing within them is taken for either.
var queryParts = regexp.MustCompile(`--.*|'[^']*'|\?|\beventhub_\w+\.?`)

func (s *schema) rewriteUncached(query string) string {
	placeholders := 0
	return queryParts.ReplaceAllStringFunc(query, func(part string) string {
		if part == "?" {
			placeholders++
			return "$" + strconv.Itoa(placeholders)
		}
		// A name before a dot qualifies a column, and needs no schema.
		if strings.HasPrefix(part, "eventhub_") && !strings.HasSuffix(part, ".") {
			return s.quoted + "." + part
		}
		return part
	})
}
