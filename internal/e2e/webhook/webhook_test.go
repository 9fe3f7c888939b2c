package webhook_test

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"

	standard "github.com/standard-webhooks/standard-webhooks/libraries/go"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/internal/testkit/signature"
	"github.com/eventhub-go/eventhub/webhook"
)

type delivery struct {
	header http.Header
	body   []byte
}

// verify returns the official library's verdict, which the tests' own verifier must share.
func (d delivery) verify(t *testing.T, secret string) error {
	t.Helper()
	official, err := standard.NewWebhook(secret)
	require.NoError(t, err)
	verdict := official.Verify(d.body, d.header)
	require.Equal(t, verdict == nil, signature.Verify(secret, d.header, d.body) == nil)
	return verdict
}

func TestTheOfficialLibraryVerifiesEachDelivery(t *testing.T) {
	deliveries := make(chan delivery, 1)
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		deliveries <- delivery{r.Header, body}
	}))
	t.Cleanup(receiver.Close)

	secret, oldSecret := webhook.NewSecret(), webhook.NewSecret()
	hub := eventhub.New(eventhub.Config{Store: eventhub.NewMemoryStore()})
	sender, err := webhook.New(hub, webhook.Config{
		Allow:     []string{"127.0.0.1"},
		Endpoints: []webhook.Endpoint{{Name: "all", URL: receiver.URL, Secret: secret, OldSecrets: []string{oldSecret}}},
	})
	require.NoError(t, err)
	var running sync.WaitGroup
	running.Go(func() { assert.NoError(t, sender.Run(t.Context())) })
	t.Cleanup(func() {
		running.Wait()
		assert.NoError(t, hub.Close(context.Background()))
	})

	for _, event := range append(sample.EachType(), sample.Awkward()...) {
		_, err := hub.Commit(t.Context(), "s", event)
		require.NoError(t, err)
		got := <-deliveries
		require.NoError(t, got.verify(t, secret))
		require.NoError(t, got.verify(t, oldSecret))
		require.Error(t, got.verify(t, webhook.NewSecret()))
		got.body = append(got.body, ' ')
		require.Error(t, got.verify(t, secret))
	}
}
