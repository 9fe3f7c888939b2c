// Package pgtest provides PostgreSQL for tests and benchmarks:
//
//	url := pgtest.URL(t)
//	store, err := postgres.Open(ctx, url, postgres.WithSchema(pgtest.Schema(t, url)))
//
// A test that restarts the server, or needs a second one, gets its own from [New].
// No server outlives the process that started it, even if that is killed.
package pgtest

import (
	"context"
	"crypto/rand"
	"errors"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/eventhub-go/eventhub/internal/testkit/testenv"
)

// Variable is the environment variable with the URL of a server to use in place of a
// throwaway one. Tests create and drop schemas there.
const Variable = "EVENTHUB_TEST_POSTGRES"

// testSettings make a server faster. Without fsync a commit still survives a crash of the
// server, though not one of the machine.
var testSettings = []string{"fsync=off"}

// sharedCluster starts the server of [URL] on its first call.
var sharedCluster = sync.OnceValues(func() (*Cluster, error) { return Start(testSettings...) })

// URL returns the server that the tests of this process share.
func URL(t testing.TB) string {
	t.Helper()
	if url := os.Getenv(Variable); url != "" {
		return url
	}
	cluster, err := sharedCluster()
	check(t, err)
	return cluster.URL
}

// New starts a cluster that lasts for one test. Each setting is name=value.
func New(t testing.TB, settings ...string) *Cluster {
	t.Helper()
	cluster, err := Start(slices.Concat(settings, testSettings)...)
	check(t, err)
	t.Cleanup(func() {
		if err := cluster.Close(); err != nil {
			t.Error(err)
		}
	})
	return cluster
}

// check ends the test on an error. A missing program is left to [testenv.Lacks].
func check(t testing.TB, err error) {
	t.Helper()
	if errors.Is(err, ErrNotInstalled) {
		testenv.Lacks(t, err.Error())
	}
	if err != nil {
		t.Fatal(err)
	}
}

// Schema returns a name that no schema at url has, and drops that schema after the test.
func Schema(t testing.TB, url string) string {
	t.Helper()
	name := NewName()
	t.Cleanup(func() {
		if err := DropSchema(url, name); err != nil {
			t.Error(err)
		}
	})
	return name
}

// NewName returns an identifier that is in use nowhere, and needs no quotes.
func NewName() string { return "test_" + strings.ToLower(rand.Text()[:16]) }

// DropSchema removes a schema, if there is one, with all that is in it.
func DropSchema(url, name string) error {
	return Exec(url, "DROP SCHEMA IF EXISTS "+pgx.Identifier{name}.Sanitize()+" CASCADE")
}

// Exec runs statements on a connection of their own.
func Exec(url, statements string) error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return err
	}
	_, err = conn.Exec(ctx, statements)
	return errors.Join(err, conn.Close(ctx))
}
