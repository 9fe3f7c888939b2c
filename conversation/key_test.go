package conversation_test

import (
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/conversation"
)

func TestParseKeyNamesWhatIsWrong(t *testing.T) {
	got, err := conversation.ParseKey("User_1:help-desk:42")
	require.NoError(t, err)
	require.Equal(t, conversation.Key{User: "User_1", Agent: "help-desk", Thread: "42"}, got)
	for text, want := range map[string]string{
		"a:b":                             "2 of the 3 parts",
		"a:b:c:d":                         "4 of the 3 parts",
		":b:c":                            "userId is empty",
		"a::c":                            "agentId is empty",
		"a:b:":                            "threadId is empty",
		"a:b c:d":                         `agentId "b c" has ' '`,
		"a:b:c\n":                         `has '\n'`,
		"é:b:c":                           `has 'é'`,
		"a:b:" + strings.Repeat("c", 253): "257 bytes, over the limit of 256",
	} {
		_, err := conversation.ParseKey(text)
		require.ErrorIs(t, err, eventhub.ErrInvalid)
		require.ErrorContains(t, err, want)
	}
}

func TestSubmitChecksTheKeyAndTheEvent(t *testing.T) {
	service, err := conversation.New(newHub(t, eventhub.NewMemoryStore()), echo, conversation.Config{Authorize: conversation.AllowAll})
	require.NoError(t, err)
	_, err = service.Submit(t.Context(), conversation.Key{User: "a:b", Agent: "c", Thread: "d"}, conversation.Event{Kind: "k", RequestID: "r"})
	require.ErrorContains(t, err, `userId "a:b" has ':'`)
	for want, event := range map[string]conversation.Event{
		"kind is empty":      {RequestID: "r"},
		"has '*'":            {Kind: "*", RequestID: "r"},
		"requestId is empty": {Kind: "k"},
		"not UTF-8":          {Kind: "k", RequestID: "r", Text: "\xff"},
		"unsupported type":   {Kind: "k", RequestID: "r", Data: eventhub.ValueOf(func() {})},
		"limit of 65536":     {Kind: "k", RequestID: "r", Data: eventhub.ValueOf(strings.Repeat("x", 64<<10))},
	} {
		_, err = service.Submit(t.Context(), key, event)
		require.ErrorIs(t, err, eventhub.ErrInvalid)
		require.ErrorContains(t, err, want)
	}
}

func FuzzParseKey(f *testing.F) {
	for _, seed := range []string{"u:a:t", "", "::", "a:b:c:d", "a:b:\xff", "a:b:c\n"} {
		f.Add(seed)
	}
	valid := regexp.MustCompile(`^[\w-]+:[\w-]+:[\w-]+$`)
	f.Fuzz(func(t *testing.T, text string) {
		got, err := conversation.ParseKey(text)
		if valid.MatchString(text) && len(text) <= 256 {
			require.NoError(t, err)
			require.Equal(t, text, got.String())
		} else {
			require.ErrorIs(t, err, eventhub.ErrInvalid)
			require.Less(t, len(err.Error()), 1024)
		}
	})
}
