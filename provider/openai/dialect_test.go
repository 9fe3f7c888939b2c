package openai

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub/internal/testkit/sample"
	"github.com/eventhub-go/eventhub/provider"
	"github.com/eventhub-go/eventhub/provider/internal/modeltest"
)

// The bodies are only built here, and never sent.
func TestOpenAIItselfGetsItsOwnDialect(t *testing.T) {
	request := modeltest.Ask("Go")
	request.Tools, request.OutputSchema, request.Options.MaxTokens = []provider.Tool{{Name: "f"}}, sample.JSON(`{"type":"object"}`), 5
	for base, official := range map[string]bool{"": true, "https://eu.api.openai.com": true, "https://x.openai.azure.com/openai": true, "http://127.0.0.1": false} {
		p, err := New(Config{Model: "m", BaseURL: base})
		require.NoError(t, err)
		e := encoder{request: request, dialect: &p.dialect}
		_, err = e.Body()
		require.NoError(t, err)
		assert.Equal(t, []bool{official, !official, official, !official},
			[]bool{e.sent.MaxCompletionTokens == 5, e.sent.MaxTokens == 5, e.sent.ResponseFormat.Type != "", e.sent.Messages[0].Role == "system"}, base)
	}
}
