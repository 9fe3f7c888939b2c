package storetest_test

import (
	"context"
	"go/token"
	"go/types"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/testenv"
	"github.com/eventhub-go/eventhub/store"
	"github.com/eventhub-go/eventhub/store/sqlite"
	"github.com/eventhub-go/eventhub/store/storetest"
)

// Each of these gets one method of one interface wrong.
type (
	brokenPruner     struct{ *eventhub.MemoryStore }
	brokenLeases     struct{ *eventhub.MemoryStore }
	brokenConsumers  struct{ *eventhub.MemoryStore }
	brokenSnapshots  struct{ *eventhub.MemoryStore }
	brokenRecordings struct{ *eventhub.MemoryStore }
	brokenOutbox     struct{ *eventhub.MemoryStore }
	brokenNotifier   struct{ *eventhub.MemoryStore }
	brokenTx         struct{ eventhub.Tx }
	brokenOutboxTx   struct{ eventhub.Tx }
)

func (brokenPruner) Prune(context.Context, eventhub.PruneStep) (int, error)       { return 0, nil }
func (brokenLeases) RenewLease(context.Context, store.Lease, time.Duration) error { return nil }
func (brokenConsumers) RemoveConsumer(context.Context, string) error              { return nil }
func (brokenSnapshots) SaveSnapshot(context.Context, store.Snapshot) error        { return nil }
func (brokenRecordings) DeleteRecordings(context.Context, string) error           { return nil }
func (brokenOutbox) PruneEffects(context.Context, time.Time, int) (int, error)    { return 0, nil }
func (brokenNotifier) Changed(store.Topic) <-chan struct{}                        { return nil }
func (brokenOutboxTx) AddEffects(context.Context, []store.Effect) error           { return nil }

func (brokenTx) Append(_ context.Context, entry eventhub.Entry) (eventhub.ID, error) {
	return entry.ID, nil
}

func runOn[S interface {
	~struct{ *eventhub.MemoryStore }
	eventhub.Store
}](t *testing.T) {
	storetest.Run(t, func(*testing.T) eventhub.Store { return S{eventhub.NewMemoryStore()} })
}

func runTxOn[T interface {
	~struct{ eventhub.Tx }
	eventhub.Tx
}](t *testing.T) {
	storetest.RunTx(t, func(t *testing.T) (eventhub.Store, func() storetest.Tx) {
		opened, err := sqlite.Open(t.Context(), filepath.Join(t.TempDir(), "events.db"))
		require.NoError(t, err)
		t.Cleanup(func() { require.NoError(t, opened.Close()) })
		return opened, func() storetest.Tx {
			tx, err := opened.DB().BeginTx(t.Context(), nil)
			require.NoError(t, err)
			return storetest.Tx{Joined: T{opened.Tx(tx)}, Commit: tx.Commit, Rollback: tx.Rollback}
		}
	})
}

// brokenRuns holds, by the name of a group of checks, a run that this group must fail.
var brokenRuns = map[string]func(*testing.T){
	"Prune":      runOn[brokenPruner],
	"Leases":     runOn[brokenLeases],
	"Consumers":  runOn[brokenConsumers],
	"Snapshots":  runOn[brokenSnapshots],
	"Recordings": runOn[brokenRecordings],
	"Outbox":     runOn[brokenOutbox],
	"Notifier":   runOn[brokenNotifier],
	"Tx":         runTxOn[brokenTx],
	"OutboxTx":   runTxOn[brokenOutboxTx],
}

func TestABrokenInterfaceFailsItsChecks(t *testing.T) {
	if args := testenv.ChildArgs(); args != nil {
		brokenRuns[args[0]](t)
		return
	}
	name := t.Name()
	for group := range brokenRuns {
		t.Run(group, func(t *testing.T) {
			t.Parallel()
			output, exit := testenv.StartChild(t, group).Rest()
			require.Error(t, exit)
			require.Contains(t, strings.Join(output, "\n"), "--- FAIL: "+name+"/"+group+"/")
		})
	}
}

func TestEveryInterfaceOfPackageStoreHasChecks(t *testing.T) {
	importer, _ := testenv.Packages(t, token.NewFileSet())
	contracts, err := importer.Import("github.com/eventhub-go/eventhub/store")
	require.NoError(t, err)
	interfaces := 0
	for _, name := range contracts.Scope().Names() {
		declared, isType := contracts.Scope().Lookup(name).(*types.TypeName)
		if isType && types.IsInterface(declared.Type()) {
			require.Contains(t, brokenRuns, name)
			interfaces++
		}
	}
	require.NotZero(t, interfaces)
}
