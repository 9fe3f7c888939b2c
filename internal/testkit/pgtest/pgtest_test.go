package pgtest_test

import (
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/eventhub-go/eventhub/internal/testkit/pgtest"
	"github.com/eventhub-go/eventhub/internal/testkit/testenv"
)

func TestNoServerOutlivesAKilledProcess(t *testing.T) {
	if testenv.ChildArgs() != nil {
		cluster := pgtest.New(t)
		fmt.Println("started", cluster.URL, cluster.Path("data"))
		<-t.Context().Done()
	}
	child := testenv.StartChild(t, "server")
	require.True(t, child.Out.Scan())
	var url, data string
	if _, err := fmt.Sscanf(child.Out.Text(), "started %s %s", &url, &data); err != nil {
		rest, _ := child.Rest()
		testenv.Lacks(t, fmt.Sprint("the child has no server: ", child.Out.Text(), rest))
	}
	require.NoError(t, pgtest.Exec(url, "SELECT"))
	require.DirExists(t, data)

	child.Kill()
	require.Eventually(t, func() bool {
		_, err := os.Stat(data)
		return os.IsNotExist(err)
	}, time.Minute, 5*time.Millisecond)
	require.Error(t, pgtest.Exec(url, "SELECT"))
}
