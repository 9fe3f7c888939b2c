package eventhub_test

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"
	"unicode/utf16"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/internal/testkit/sample"
)

const (
	someID = "01980000-0000-7000-8000-000000000001"
	line   = `{"id":"` + someID + `","sessionId":"run-1","name":"text:delta","payload":{"agent":"bot","delta":"é😀"},"timestamp":"2026-01-29T12:00:00.033Z"}`
)

func envelopeOf(event eventhub.Event) eventhub.Envelope {
	return eventhub.Envelope{ID: uuid.MustParse(someID), Session: "run-1", Time: time.Date(2026, 1, 29, 12, 0, 0, 33e6, time.UTC), Event: event}
}

func TestTheWireFormatOfAnEnvelope(t *testing.T) {
	env := envelopeOf(sample.Delta("é😀"))
	bare, err := json.Marshal(env)
	require.NoError(t, err)
	require.Equal(t, line, string(bare)) //nolint:testifylint // byte for byte

	env.CausedBy, env.Tenant, env.Actor = env.ID, "acme", eventhub.Actor{Type: eventhub.ActorAPIKey, ID: "k"}
	env.Priority, env.Trace = eventhub.PriorityHigh, eventhub.Trace{Parent: "p", State: "s"}
	env.Position, env.Cursor = 4, eventhub.NewCursor(255, 17)
	full, err := json.Marshal(env)
	require.NoError(t, err)
	require.Equal(t, strings.TrimSuffix(line, "}")+`,"causedBy":"`+someID+`","tenant":"acme","actor":{"type":"api_key","id":"k"},`+
		`"priority":"high","traceparent":"p","tracestate":"s","position":4,"cursor":"00000000000000ff-0000000000000011"}`, string(full))
	var back eventhub.Envelope
	require.NoError(t, json.Unmarshal(full, &back))
	require.Equal(t, env, back)
}

func TestTheWireFormatOfEachPayload(t *testing.T) {
	require.Equal(t, []string{
		`workflow:started {"sessionId":"run","workflow":"plan","input":{"goal":"go"}}`,
		`phase:entered {"phase":"draft","fromPhase":"start"}`,
		`agent:started {"agent":"bot","phase":"draft","context":[1],"attempt":2}`,
		`thinking:delta {"agent":"bot","delta":"hm"}`,
		`text:delta {"agent":"bot","delta":"Hi"}`,
		`tool:called {"agent":"bot","toolId":"t1","toolName":"search","input":{"q":"x"}}`,
		`tool:result {"agent":"bot","toolId":"t1","output":"none","isError":true}`,
		`agent:failed {"agent":"bot","error":"busy","willRetry":true}`,
		`agent:completed {"agent":"bot","output":"Hi","durationMs":12,"usage":{"inputTokens":3,"outputTokens":4}}`,
		`state:updated {"state":{"n":1},"patches":[{"op":"add","path":"/n","value":1}],"inversePatches":[{"op":"remove","path":"/n"}]}`,
		`input:requested {"id":"q1","prompt":"Which?","type":"choice","options":["a","b"]}`,
		`workflow:paused {"sessionId":"run"}`,
		`input:received {"id":"q1","value":"a","approved":false}`,
		`workflow:resumed {"sessionId":"run"}`,
		`phase:exited {"phase":"draft","reason":"terminal"}`,
		`workflow:failed {"sessionId":"run","error":"stopped","canceled":true}`,
		`workflow:completed {"sessionId":"run","finalState":{"n":1},"exitPhase":"draft"}`,
		`task.created {"title":"Tea"}`,
	}, each(sample.EachType(), func(event eventhub.Event) string {
		text, err := eventhub.AppendPayload([]byte(eventhub.NameOf(event)+" "), event)
		require.NoError(t, err)
		return string(text)
	}))
}

// The struct tags are an independent statement of the format, which also shows a
// field that the codec forgot.
func TestPayloadsAgreeWithEncodingJSON(t *testing.T) {
	events := sample.EachType()
	for _, event := range append(events[:len(events)-1], eventhub.WorkflowStarted{}, eventhub.WorkflowCompleted{}, eventhub.WorkflowFailed{},
		eventhub.PhaseEntered{}, eventhub.AgentStarted{}, eventhub.AgentCompleted{}, eventhub.AgentFailed{}, eventhub.StateUpdated{},
		eventhub.ToolResult{}, eventhub.InputRequested{Type: eventhub.InputApproval}, eventhub.InputReceived{}) {
		want, err := json.Marshal(event)
		require.NoError(t, err)
		got, err := eventhub.AppendPayload(nil, event)
		require.NoError(t, err)
		require.Equal(t, string(want), string(got))
	}
}

func TestEventsSurviveJSONLines(t *testing.T) {
	events := each(append(slices.Concat(sample.EachType(), sample.Awkward()), eventhub.ToolCalled{Input: nested(512)},
		eventhub.Custom{Name: "future:event", Data: nested(512)}), envelopeOf)
	var file bytes.Buffer
	writer := eventhub.NewWriter(&file)
	for _, env := range events {
		require.NoError(t, writer.Write(env))
		require.ErrorIs(t, writer.Write(envelopeOf(nil)), eventhub.ErrInvalid)
	}
	require.NoError(t, writer.Flush())
	for text := range bytes.Lines(file.Bytes()) {
		require.True(t, json.Valid(text), "%s", text)
	}
	require.Equal(t, events, take(t, eventhub.NewReader(&file).All(), -1))
}

func asUTF16(text string, order binary.AppendByteOrder) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		out = order.AppendUint16(out, unit)
	}
	return string(out)
}

func TestTheReaderTakesFilesAsPeopleSaveThem(t *testing.T) {
	const mark = "\uFEFF"
	two := line + "\r\n" + line + "\r\n"
	dated := func(timestamp string) string {
		return line + "\n" + strings.Replace(line, `"2026-01-29T12:00:00.033Z"`, timestamp, 1)
	}
	for name, file := range map[string]string{
		"no last newline":   line + "\n" + line,
		"CRLF":              two,
		"CR":                line + "\r" + line + "\r",
		"blank lines":       "\n \t\n" + line + "\n\r\n  " + line + " \n\n",
		"marks":             mark + line + "\n" + mark + line,
		"UTF-16LE":          asUTF16(mark+two, binary.LittleEndian),
		"UTF-16BE":          asUTF16(mark+two, binary.BigEndian),
		"UTF-16, no mark":   asUTF16(two, binary.LittleEndian),
		"unknown fields":    line + "\n" + strings.ReplaceAll(line, "{", `{"new": [1], `),
		"Unix milliseconds": dated("1769688000033"),
		"an offset":         dated(`"2026-01-29 13:00:00.033+01:00"`),
	} {
		want := envelopeOf(sample.Delta("é😀"))
		for _, source := range []io.Reader{strings.NewReader(file), iotest.OneByteReader(strings.NewReader(file))} {
			require.Equal(t, []eventhub.Envelope{want, want}, take(t, eventhub.NewReader(source).All(), -1), name)
		}
	}
}

func TestTheReaderNamesTheLineAndTheCause(t *testing.T) {
	changed := func(from, to string) string { return strings.Replace(line, from, to, 1) }
	for bad, cause := range map[string]string{
		line[:70]:                                           "JSON ends early",
		line + line:                                         "expected nothing more",
		"[" + line + "]":                                    "one event per line",
		"id,name":                                           "expected a JSON object",
		changed(someID, "7"):                                `field "id": "7" is not a UUID`,
		changed(`"name"`, `"Name"`):                         `field "name": missing`,
		changed(`"é😀"`, "5"):                                `field "delta": expected a string`,
		changed("é", "\xe9"):                                "not UTF-8",
		changed(".033Z", ""):                                "has no time zone",
		changed("2026-01-29", "01/02/26"):                   "is not a time",
		changed("run-1", `a\nb`):                            "control character",
		changed("{", `{"cursor":"x",`):                      "is not a cursor",
		changed("{", `{"priority":"top",`):                  "is not a priority",
		changed("{", `{"x":`+strings.Repeat("[", 600)):      "nested too deep",
		changed(`"2026-01-29T12:00:00.033Z"`, "1769688000"): "looks like Unix seconds",
	} {
		var good int
		var refused []*eventhub.LineError
		for _, err := range eventhub.NewReader(strings.NewReader(line + "\r\n\r\n" + bad + "\n" + line)).All() {
			if lineErr, ok := errors.AsType[*eventhub.LineError](err); ok {
				refused = append(refused, lineErr)
			} else {
				good++
			}
		}
		require.Len(t, refused, 1, bad)
		require.ErrorContains(t, refused[0], "eventhub: line 3: ")
		require.ErrorContains(t, refused[0], cause)
		require.Equal(t, 2, good)
	}
}

func TestTheReaderEndsOnInputThatCannotBeRead(t *testing.T) {
	wide := asUTF16(line+"\n"+line, binary.LittleEndian)
	for cause, source := range map[string]io.Reader{
		"line 2: the line is longer than 500 bytes": strings.NewReader(line + "\n" + strings.Repeat("x", 600)),
		"line 2: disk on fire":                      io.MultiReader(strings.NewReader(line+"\n{"), iotest.ErrReader(errors.New("disk on fire"))),
		"line 2: the UTF-16 text has half":          strings.NewReader(wide[:len(wide)-1]),
		"line 1: the file is compressed":            strings.NewReader("\x1f\x8b\x08\x00"),
	} {
		reader := eventhub.NewReader(source)
		reader.MaxLineSize = 500
		require.ErrorContains(t, errOf(untilError(reader.All())), cause)
	}
}

func TestAValueKeepsItsDigits(t *testing.T) {
	value := sample.JSON(` { "big" : 9007199254740993, "a" : "x y" } `)
	require.Equal(t, `{"big":9007199254740993,"a":"x y"}`, value.String()) //nolint:testifylint // byte for byte
	var untyped map[string]any
	require.NoError(t, value.Decode(&untyped))
	require.Equal(t, json.Number("9007199254740993"), untyped["big"])
	require.Equal(t, eventhub.Value{}, eventhub.ValueOf(nil))
	require.Error(t, eventhub.ValueOf(func() {}).Decode(&untyped))
}

func TestANewTypeOfEventDoesNotCompileUntilItIsHandled(t *testing.T) {
	source, err := os.ReadFile("visitor.go")
	require.NoError(t, err)
	grown := strings.NewReplacer(
		"\tVisitCustom(Custom) error\n", "\tVisitCustom(Custom) error\n\tVisitNew(Custom) error\n",
		"\tkindCustom\n", "\tkindNew\n\tkindCustom\n",
	).Replace(string(source))
	dir := t.TempDir()
	overlay, err := json.Marshal(map[string]map[string]string{"Replace": {"visitor.go": filepath.Join(dir, "visitor.go")}})
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(filepath.Join(dir, "visitor.go"), []byte(grown), 0o600))
	require.NoError(t, os.WriteFile(filepath.Join(dir, "overlay.json"), overlay, 0o600))

	output, err := exec.CommandContext(t.Context(), "go", "build", "-overlay", filepath.Join(dir, "overlay.json"), ".").CombinedOutput()
	require.Error(t, err)
	for _, want := range []string{"*dispatcher does not implement Visitor", "*codec does not implement Visitor", "as [19]kindInfo"} {
		require.Contains(t, string(output), want)
	}
}
