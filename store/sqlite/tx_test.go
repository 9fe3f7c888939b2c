package sqlite_test

import (
	"testing"
	"time"

	"github.com/eventhub-go/eventhub/store/internal/txtest"
	"github.com/eventhub-go/eventhub/store/sqlite"
)

func TestTx(t *testing.T) {
	txtest.Run(t, func(t *testing.T) txtest.Subject {
		store := open(t, newPath(t), sqlite.WithPollInterval(time.Hour))
		execute(t, store.DB(), `CREATE TABLE orders (n)`)
		return txtest.Subject{
			Store: store, Orders: "orders", Nil: store.Tx(nil),
			Begin:     func() txtest.Tx { return txtest.BeginSQL(t, store.DB(), store.Tx) },
			Elsewhere: func() txtest.Tx { return txtest.BeginSQL(t, open(t, ":memory:").DB(), store.Tx) },
		}
	})
}
