// Package storetest checks a store against the contracts of [eventhub.Store] and
// of every optional interface that package store lists. The stores in this module
// pass it, and so should yours:
//
//	func TestStore(t *testing.T) {
//		storetest.Run(t, func(t *testing.T) eventhub.Store { return openEmpty(t) })
//	}
//
// A store that can join a transaction of the application's also calls [RunTx].
package storetest

import (
	"testing"

	"github.com/eventhub-go/eventhub"
)

// Run runs each check as a subtest, on a new, empty store from open, which should
// register the store's cleanup. It skips the checks of an interface that the
// store does not implement.
func Run(t *testing.T, open func(*testing.T) eventhub.Store) {
	t.Helper()
	for _, group := range groups {
		t.Run(group.name, func(t *testing.T) {
			for _, c := range group.checks {
				t.Run(c.name, func(t *testing.T) { c.run(t, subject{open(t), t}) })
			}
		})
	}
}

// groups has three entries for the log, and then one for each optional interface.
// The checks of a new interface go in a file of their own, and are listed here.
var groups = []struct {
	name   string
	checks []check
}{
	{"Append", appendChecks},
	{"Read", readChecks},
	{"Sessions", sessionChecks},
	{"Prune", pruneChecks},
	{"Leases", leaseChecks},
	{"Consumers", consumerChecks},
	{"Snapshots", snapshotChecks},
	{"Recordings", recordingChecks},
	{"Outbox", outboxChecks},
	{"Notifier", notifierChecks},
}

// check tests one rule of a contract, and is named for it.
type check struct {
	name string
	run  func(*testing.T, subject)
}
