package main

// The tests compile this file into examples/chat. It takes over before main, and runs
// the example's server and bot under the control of standard input. The arguments are
// the address and the database. Each command is echoed once it has taken effect:
//
//	continue   lets the bot, which stops before the tenth word of each reply, go on
//	free       makes the bot stop no more
//	down, up   drops all connections and turns new ones away, or ends that

import (
	"bufio"
	"context"
	"fmt"
	"log"
	"net"
	"os"
	"os/signal"
	"sync"
	"time"
)

func init() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	listener, err := net.Listen("tcp", os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(listener.Addr())

	flaky := &flakyListener{Listener: listener}
	gate := make(chan time.Time)
	go obey(flaky, gate)
	err = run(ctx, flaky, os.Args[2], bot(func(word int) <-chan time.Time {
		if word == 9 {
			return gate
		}
		return time.After(0)
	}))
	stop()
	if err != nil {
		log.Fatal(err)
	}
	os.Exit(0)
}

func obey(listener *flakyListener, gate chan<- time.Time) {
	commands := bufio.NewScanner(os.Stdin)
	for commands.Scan() {
		switch commands.Text() {
		case "continue":
			gate <- time.Time{}
		case "free":
			close(gate)
		case "down":
			listener.setDown(true)
		case "up":
			listener.setDown(false)
		default:
			log.Fatalf("unknown command %q", commands.Text())
		}
		fmt.Println(commands.Text())
	}
}

// flakyListener can drop its connections, and turn new ones away.
type flakyListener struct {
	net.Listener

	mu    sync.Mutex
	down  bool
	conns []net.Conn
}

func (l *flakyListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.conns = append(l.conns, conn)
	if l.down {
		_ = conn.Close()
	}
	return conn, nil
}

func (l *flakyListener) setDown(down bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.down = down
	if down {
		for _, conn := range l.conns {
			_ = conn.Close()
		}
	}
}
