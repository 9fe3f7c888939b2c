package postgres_test

import (
	"testing"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store/storetest"
)

func TestConformance(t *testing.T) {
	storetest.Run(t, func(t *testing.T) eventhub.Store { return newPlace(t).open(t) })
}
