package agui_test

import (
	"encoding/json"
	"io"
	"os"
	"os/exec"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub"
	"github.com/eventhub-go/eventhub/agui"
	"github.com/eventhub-go/eventhub/internal/testkit/testenv"
)

// driver is the one Node.js process that runs the real client for all tests.
var driver struct {
	cmd     *exec.Cmd
	orders  io.WriteCloser
	reports *json.Decoder
}

var driverLacks = sync.OnceValue(func() string {
	if _, err := exec.LookPath("node"); err != nil {
		return "needs Node.js"
	}
	if _, err := os.Stat("testdata/client/node_modules/@ag-ui/client"); err != nil {
		return "needs @ag-ui/client: run npm ci in agui/testdata/client"
	}
	return ""
})

type withDriver struct{ *testing.M }

func (m withDriver) Run() int {
	code := m.M.Run()
	if driver.cmd != nil {
		_ = driver.orders.Close()
		_ = driver.cmd.Process.Kill()
		_ = driver.cmd.Wait()
	}
	return code
}

// order is a run of a thread's client, or of a new client on a recorded response.
type order struct {
	Thread  string  `json:"thread,omitempty"`
	URL     string  `json:"url,omitempty"`
	Say     string  `json:"say,omitempty"`
	RunID   string  `json:"runId,omitempty"`
	Resume  []entry `json:"resume,omitempty"`
	AbortAt string  `json:"abortAt,omitempty"` // a delta

	Recorded string `json:"recorded,omitempty"`
}

// report is what the client has after a run.
type report struct {
	Events       events
	Messages     []agui.Message
	State        eventhub.Value
	Result       eventhub.Value
	Interrupts   []interrupt
	PendingCalls []string
	Warnings     []string
	Error        string
}

// drive fails the test if the client objects to anything.
func drive(t *testing.T, o order) (r report) {
	t.Helper()
	if why := driverLacks(); why != "" {
		testenv.Lacks(t, why)
	}
	if driver.cmd == nil {
		cmd := exec.Command("node", "testdata/client/drive.mjs")
		cmd.Stderr = os.Stderr
		driver.orders, driver.reports = must(cmd.StdinPipe())(t), json.NewDecoder(must(cmd.StdoutPipe())(t))
		require.NoError(t, cmd.Start())
		driver.cmd = cmd
	}
	require.NoError(t, json.NewEncoder(driver.orders).Encode(o))
	require.NoError(t, driver.reports.Decode(&r))
	require.Empty(t, r.Error)
	require.Empty(t, r.Warnings)
	require.Empty(t, r.PendingCalls)
	return r
}

// transcript has a line for each of the client's messages.
func (r report) transcript() (lines []string) {
	for _, m := range r.Messages {
		var calls []struct {
			Function struct{ Name, Arguments string }
		}
		_ = m.ToolCalls.Decode(&calls)
		line := m.Role + ": " + m.Text()
		for _, call := range calls {
			line += " " + call.Function.Name + call.Function.Arguments
		}
		lines = append(lines, line)
	}
	return lines
}
