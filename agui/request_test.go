package agui

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
)

func TestNamesAreAStoredFormat(t *testing.T) {
	in := Input{RunID: "run", Messages: []Message{{ID: "m1", Role: roleUser}}}
	require.Equal(t, "359db78c18498da957abc542-12dd2f95-9-7", interruptID{resumePoint{runKey(in), promptKey(in), 9}, 7}.String())
	require.Equal(t, "agui-afe8f56c609c85604a0843ced1705e2d", sessionName("w", "acme", "thread", runKey(in)))
}

func FuzzRequest(f *testing.F) {
	f.Add(`{"threadId":"t","runId":"r","messages":[{"id":"m","role":"user","content":[{"type":"text","text":"x"}]}]}`)
	f.Add(`{"threadId":"t","runId":"r","messages":[{"id":"m","role":"assistant","toolCalls":[{"id":"c","function":{"arguments":"{}"}}]}],` +
		`"resume":[{"interruptId":"359db78c18498da957abc542-12dd2f95-9-7","status":"resolved","payload":{"approved":true}}]}`)
	f.Fuzz(func(t *testing.T, body string) {
		r := httptest.NewRequest(http.MethodPost, "/", strings.NewReader(body))
		r.Header.Set("Content-Type", "application/json")
		req, err := readRequest(r)
		if err != nil {
			require.ErrorIs(t, err, eventhub.ErrInvalid)
			return
		}
		newReceivedText(req.Messages)
		if history := req.History(); len(history) > 0 {
			require.EqualValues(t, roleUser, history[len(history)-1].Role)
		}
		for _, entry := range req.Resume {
			require.Equal(t, entry.InterruptID, entry.id.String())
			for _, kind := range []eventhub.InputType{eventhub.InputApproval, eventhub.InputChoice} {
				q := question{InputRequested: eventhub.InputRequested{Type: kind, Options: []string{"a"}}}
				answer, err := q.parseAnswer(entry.Payload)
				require.True(t, err != nil || q.accepts(answer))
			}
		}
	})
}
