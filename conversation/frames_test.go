package conversation

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/require"
)

func FuzzParseFrame(f *testing.F) {
	for _, seed := range []string{
		`{"type":"message","requestId":"r","text":"\ud800 hi"}`, `{"type":"cancel","requestId":"r"}`, `{"type":"ack","id":"x"}`,
		`{"type":1}`, `[]`, `null`, "\xff", `{"type":"message","requestId":"\n"}`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		frame, err := parseFrame(data)
		if err != nil {
			refusal, _ := refusalFrame(frame.RequestID, err)
			require.Equal(t, "invalid", refusal.Code)
			require.Less(t, len(refusal.Message)+len(refusal.RequestID), 2048)
			return
		}
		require.Contains(t, []frameType{frameMessage, frameCancel, frameAck}, frame.Type)
		require.True(t, frame.Type == frameAck || checkRequestID(frame.RequestID) == nil)
		encoded, err := json.Marshal(frame)
		require.NoError(t, err)
		again, err := parseFrame(encoded)
		require.NoError(t, err)
		require.Equal(t, frame, again)
	})
}
