package pgtest

import (
	"errors"
	"math/rand/v2"
	"net"
	"strconv"
)

// Servers get ports below the range that the system gives to clients. Otherwise a client
// could take the port of a server while that restarts.
const (
	firstPort = 20000
	portCount = 12000
)

// onFreePort calls start with a random port that is free. Another process may take the
// port first, so it tries a few ports before it returns the last error.
func onFreePort(start func(port int) error) error {
	const attempts = 5
	var err error
	for range attempts {
		port := firstPort + rand.IntN(portCount) //nolint:gosec // no secret
		err = startIfFree(port, start)
		if err == nil {
			return nil
		}
	}
	return err
}

// startIfFree calls start only if nothing listens on the port.
func startIfFree(port int, start func(port int) error) error {
	probe, err := net.Listen("tcp", "127.0.0.1:"+strconv.Itoa(port))
	if err != nil {
		return err
	}
	closeErr := probe.Close()
	return errors.Join(closeErr, start(port))
}
