package client

import (
	"bufio"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func readFrames(t *testing.T, text string, buffer int) (frames []frame) {
	r := &frameReader{in: bufio.NewReaderSize(strings.NewReader(text), buffer), limit: len(text)}
	for {
		f, err := r.next()
		if err != nil {
			require.ErrorIs(t, err, io.EOF)
			return frames
		}
		f.data = append([]byte(nil), f.data...)
		frames = append(frames, f)
	}
}

func TestFramesAreReadAsTheStandardSays(t *testing.T) {
	assert.Equal(t, []frame{
		{id: "1", name: "a:b", data: []byte("x\n\n y")},
		{retry: 5 * time.Millisecond},
	}, readFrames(t, "id:1\r\nevent: a:b\ndata: x\ndata\ndata:  y\nother: z\n\r\n: note\nretry: 5\nretry: -1\n\ndata: cut off\n", 16))
}

// Frames do not depend on where the reads end.
func FuzzFrames(f *testing.F) {
	f.Add("id: 1\nevent: a\ndata: {}\n\n")
	f.Add("retry: 99999999999999999999\r\n\r\n:\n\ndata: 0123456789\r\ndata\n\n")
	f.Fuzz(func(t *testing.T, text string) {
		require.Equal(t, readFrames(t, text, len(text)+1), readFrames(t, text, 16))
	})
}
