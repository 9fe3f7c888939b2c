// Package formats holds the tests that what users have stored still opens.
//
// Each folder of testdata is a format version, as a release wrote it: a SQLite file,
// a Postgres dump, the same events as JSON Lines, and exported recordings. They are
// never changed. The release that brings a new version adds its folder with
//
//	EVENTHUB_WRITE_FORMAT=2 go test -run WriteFixtures ./internal/compat/formats
package formats
