package httpio

// HeartbeatHeader tells a client how many milliseconds apart heartbeats are.
const HeartbeatHeader = "Eventhub-Heartbeat"

// The names of the control frames, which are about the stream itself and carry no event.
const (
	// ControlPrefix starts the name of every control frame.
	ControlPrefix = "stream:"
	// FrameReset says that the client's cursor was of no use, so that events may
	// have been missed. Its data is a problem document.
	FrameReset = ControlPrefix + "reset"
	// FrameRetry says that the stream cannot be served now. Its data is a problem
	// document.
	FrameRetry = ControlPrefix + "retry"
	// FrameSkipped says that a live stream fell behind. Its data is a [Skipped].
	FrameSkipped = ControlPrefix + "skipped"
	// FrameEnd says that a session's workflow has ended and all its events have
	// been sent. Its data is {}.
	FrameEnd = ControlPrefix + "end"
)

// Skipped is the JSON form of an eventhub.SkippedError, and converts to one.
type Skipped struct {
	Count int64 `json:"count"`
}
