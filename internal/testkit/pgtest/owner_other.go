//go:build !unix

package pgtest

import (
	"fmt"
	"syscall"
)

type owner struct{}

func findOwner() (owner, error) {
	return owner{}, fmt.Errorf("%w: a Unix shell; most tests can use a running server, whose URL is in %s", ErrNotInstalled, Variable)
}

func (owner) take(string) error                { return nil }
func (owner) attributes() *syscall.SysProcAttr { return nil }
