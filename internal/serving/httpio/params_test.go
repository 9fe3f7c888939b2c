package httpio_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/serving/httpio"
)

func requireRoundTrip(t *testing.T, filter eventhub.Filter) {
	t.Helper()
	params := httpio.ParseParams(httpio.FilterValues(filter).Encode())
	require.Equal(t, filter, params.Filter())
	require.NoError(t, params.Err())
}

func TestEveryFieldOfAFilterCrossesTheWire(t *testing.T) {
	requireRoundTrip(t, eventhub.Filter{})
	requireRoundTrip(t, eventhub.Filter{
		Session: "a/b &c", Tenant: "é", Actor: eventhub.Actor{Type: "staff", ID: "u+1"},
		Names: []string{"task.*", `a,b\`}, Exclude: []string{`\,`}, Contains: []string{"a,b", "\n"}, Omits: []string{";"},
		MinPriority: eventhub.PriorityHigh, Since: time.Unix(1, 500).UTC(), Until: time.Unix(2, 0).UTC(),
	})
}

func FuzzFilter(f *testing.F) {
	for _, seed := range []string{"types=a,b&exclude=c", `types=a\,b\`, "contains=%00&omits=x&minPriority=low", "since=2026-01-29T12:00:00%2B01:00", "a;b=%"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, query string) {
		params := httpio.ParseParams(query)
		filter := params.Filter()
		if err := params.Err(); err != nil {
			require.ErrorIs(t, err, eventhub.ErrInvalid)
			return
		}
		filter.Since, filter.Until = time.Time{}, time.Time{} // a zone does not come back
		requireRoundTrip(t, filter)
	})
}
