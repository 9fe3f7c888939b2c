package wake_test

import (
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/eventhub-go/eventhub/internal/base/backoff"
	"github.com/eventhub-go/eventhub/internal/base/wake"
)

func TestAnAlarmRingsOnceForItsLatestSetting(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var alarm wake.Alarm
		expectQuiet := func(when string) {
			select {
			case <-alarm.Rung():
				t.Error("it rang", when)
			case <-time.After(time.Hour):
			}
		}
		expectQuiet("before it was set")

		alarm.Set(time.Second)
		time.Sleep(2 * time.Second)
		began := time.Now()
		alarm.Set(time.Minute)
		<-alarm.Rung()
		assert.Equal(t, time.Minute, time.Since(began))
		expectQuiet("twice")

		alarm.Set(0)
		alarm.Stop()
		expectQuiet("after Stop")
	})
}

// With channel timers in their place, this crashes under -race.
func TestWaitsThatAreAlreadyOverAreSafeInABubble(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		var waiters sync.WaitGroup
		for range 4 {
			waiters.Go(func() {
				var alarm wake.Alarm
				for i := range 20_000 {
					due := -time.Duration(i % 2)
					alarm.Set(due)
					<-alarm.Rung()
					assert.NoError(t, backoff.Sleep(t.Context(), due))
				}
			})
		}
		waiters.Wait()
		assert.Zero(t, time.Since(began))
	})
}
