package agui_test

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/agui"
	"github.com/eventhub-go/eventhub/httpapi"
)

func TestARefusalShowsItsCauseAndNothingElse(t *testing.T) {
	n := newNode(t, phases(approval))
	question := n.run(ask("bees")).interrupt(t)
	otherRun := interrupt{ID: strings.Repeat("a", 24) + "-aaaaaaaa-4-4"}
	withMessage := func(message string) string { return `{"threadId":"t","runId":"r","messages":[` + message + `]}` }
	resuming := func(entries ...entry) string { return eventhub.ValueOf(ask("bees").resuming(entries...)).String() }

	for _, c := range []struct{ body, detail string }{
		{``, "threadId is empty"},
		{`[]`, "the body cannot be a JSON array"},
		{`{"threadId":"t"}`, "runId is empty"},
		{`{"resume":[{"status":7}]}`, `the field "resume.status" cannot be a JSON number`},
		{withMessage(``), "this agent needs a message from the user, with some text"},
		{withMessage(`{"role":"user"}`), "messages[0] needs an id and a role"},
		{
			withMessage(`{"id":"m","role":"user","content":7}`),
			"the content of messages[0] is neither a string nor a list of parts",
		},
		{
			withMessage(`{"id":"m","role":"user","content":[{"type":"image"}]}`),
			`this agent takes only text, and the user's message has a part of type "image"`,
		},
		{resuming(cancel(interrupt{ID: "x"})), `resume[0]: "x" is not the ID of an interrupt of this agent`},
		{
			resuming(entry{ID: question.ID, Status: "done"}),
			`resume[0]: the status is "done", not "resolved" or "cancelled"`,
		},
		{
			resuming(cancel(question), cancel(otherRun)),
			"resume[1] and resume[0] answer the interrupts of different runs",
		},
		{resuming(cancel(question), cancel(question)), "resume[1] answers the same interrupt as an earlier entry"},
		{
			resuming(resolve(question, `7`)),
			`resume[0]: the payload of an approval is {"approved": true or false}, with an optional "comment" string`,
		},
	} {
		response := n.send(http.MethodPost, "/agent", c.body, nil)
		var problem httpapi.Problem
		require.NoError(t, json.NewDecoder(response.Body).Decode(&problem))
		require.NoError(t, response.Body.Close())
		assert.Equal(t, http.StatusBadRequest, problem.Status, c.body)
		assert.Equal(t, c.detail, problem.Detail)
	}

	_, err := agui.New[string, doc](nil, config{Authorize: httpapi.AllowAll})
	require.EqualError(t, err, "agui: the workflow is nil")
}
