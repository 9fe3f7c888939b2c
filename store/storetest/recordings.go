package storetest

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/store"
)

func recording(hash string, occurrence int64, response string) store.Recording {
	return store.Recording{
		RecordingKey: store.RecordingKey{Hash: hash, Occurrence: occurrence},
		Provider:     "script", Model: "m", Created: epoch, Request: `{"z":1,"a":2}`, Response: response,
	}
}

var recordingChecks = []check{
	{"SaveListAndDelete", func(t *testing.T, s subject) {
		ctx, recordings := t.Context(), as[store.Recordings](s)
		list := func(query store.RecordingQuery) []store.Recording { return must(recordings.Recordings(ctx, query))(t) }
		a2 := recording("0a", 2, "2")
		a10 := recording("0a", 10, "10")
		b1 := recording("b0", 1, "1")
		require.NoError(t, recordings.SaveRecordings(ctx, []store.Recording{b1, recording("0a", 10, `"old"`), a2}))
		require.NoError(t, recordings.SaveRecordings(ctx, []store.Recording{a10}))

		require.Equal(t, []store.Recording{a2, a10, b1}, list(store.RecordingQuery{}))
		require.Equal(t, []store.Recording{a2, a10}, list(store.RecordingQuery{Hash: "0a"}))
		require.Equal(t, []store.Recording{a10}, list(store.RecordingQuery{After: a2.RecordingKey, Limit: 1}))

		require.NoError(t, recordings.DeleteRecordings(ctx, "0a"))
		require.ErrorIs(t, recordings.DeleteRecordings(ctx, "0a"), eventhub.ErrNotFound)
		b1.Request, b1.Response = "", ""
		require.Equal(t, []store.Recording{b1}, list(store.RecordingQuery{Brief: true}))
	}},
}
