package main

import (
	"fmt"
	"os"
)

// scratchFile is a temporary file. On Unix it has no name while it is open, so not even
// a process that is killed leaves it behind.
type scratchFile struct {
	*os.File
	unlinked bool // false where an open file cannot be removed, as on Windows
}

func newScratchFile() (*scratchFile, error) {
	file, err := os.CreateTemp("", "eventhub-import-*")
	if err != nil {
		return nil, fmt.Errorf("no scratch file (TMPDIR says where): %w", err)
	}
	err = os.Remove(file.Name())
	return &scratchFile{File: file, unlinked: err == nil}, nil
}

// discard closes and removes the file.
func (f *scratchFile) discard() {
	_ = f.Close()
	if !f.unlinked {
		_ = os.Remove(f.Name())
	}
}
