//go:build !unix

package pgtest

import (
	"fmt"
	"syscall"
)

// owner is the user that a server runs as. On this system no server can be started.
type owner struct{}

func findOwner() (owner, error) {
	return owner{}, fmt.Errorf("%w: a Unix shell; most tests can use a running server, whose URL is in %s",
		ErrNotInstalled, Variable)
}

func (owner) chown(string) error                      { return nil }
func (owner) processAttributes() *syscall.SysProcAttr { return nil }
