package storetest_test

import (
	"testing"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store/storetest"
)

func TestMemoryStore(t *testing.T) {
	storetest.Run(t, func(*testing.T) eventhub.Store { return eventhub.NewMemoryStore() })
}
