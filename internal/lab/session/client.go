package session

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"os/signal"
	"syscall"

	"golang.org/x/sys/unix"
)

var errLabEnded = errors.New("the lab has gone down")

// Lab is a client of the running lab with this name.
type Lab string

// Status describes the lab.
func (l Lab) Status() (Status, error) {
	answer, err := l.call(request{Status: true})
	return answer.Status, err
}

// Change fails or restores a node or links.
func (l Lab) Change(c Change) (Outcome, error) {
	answer, err := l.call(request{Change: &c})
	return answer.Outcome, err
}

// Log returns the end of a daemon's log.
func (l Lab) Log(node string) ([]byte, error) {
	answer, err := l.call(request{Log: node})
	return answer.Log, err
}

// Down removes the lab, and returns once its processes have ended.
func (l Lab) Down() error {
	if _, err := l.call(request{Down: true}); !errors.Is(err, errLabEnded) {
		return err
	}
	return nil
}

// Exec runs a command in a node on this process's standard streams, and returns
// its exit status. "bgpspf" is the program that the lab runs.
func (l Lab) Exec(node string, args []string) (status int, err error) {
	c := command{Node: node, Args: args, Env: append(os.Environ(), "PATH="+binDir+pathSuffix())}
	if args[0] != "bgpspf" {
		if c.Path, err = findProgram(args[0]); err != nil {
			return 0, err
		}
	}
	c.Dir, _ = os.Getwd() // without one, the command runs in the node's directory

	streams := []int{unix.Stdin, unix.Stdout, unix.Stderr}
	var tty *terminal
	if c.Terminal = isInteractive(); c.Terminal {
		if tty, err = openTerminal(); err != nil {
			return 0, err
		}
		defer tty.close()
		streams = []int{tty.remote, tty.remote, tty.remote}
	}
	signals := make(chan os.Signal, 4)
	signal.Notify(signals, unix.SIGINT, unix.SIGTERM, unix.SIGHUP, unix.SIGQUIT)
	defer close(signals)
	defer signal.Stop(signals)

	conn, err := l.send(request{Exec: &c}, streams...)
	if err != nil {
		return 0, err
	}
	defer conn.Close()
	go func() {
		for received := range signals {
			_ = json.NewEncoder(conn).Encode(received) // if the lab has gone, receive says so
		}
	}()
	answer, err := receive(conn)
	return answer.Exit, err
}

func pathSuffix() string {
	if path := os.Getenv("PATH"); path != "" {
		return ":" + path
	}
	return ""
}

// findProgram also looks where network tools hide from an ordinary user's PATH.
func findProgram(name string) (string, error) {
	path, err := exec.LookPath(name)
	if errors.Is(err, exec.ErrNotFound) {
		if path, err := exec.LookPath("/usr/sbin/" + name); err == nil {
			return path, nil
		}
	}
	return path, err
}

func (l Lab) call(r request) (response, error) {
	conn, err := l.send(r)
	if err != nil {
		return response{}, err
	}
	defer conn.Close()
	return receive(conn)
}

func (l Lab) send(r request, descriptors ...int) (*net.UnixConn, error) {
	address, err := controlAddress(string(l))
	if err != nil {
		return nil, err
	}
	conn, err := net.DialUnix("unix", nil, address)
	if errors.Is(err, syscall.ECONNREFUSED) {
		return nil, fmt.Errorf(`this user has no lab %q up: start one with "bgpspf lab up"`, l)
	} else if err != nil {
		return nil, err
	}
	if err = checkPeer(conn); err == nil {
		_, _, err = conn.WriteMsgUnix([]byte{protocolVersion}, unix.UnixRights(descriptors...), nil)
	}
	if err == nil {
		err = json.NewEncoder(conn).Encode(r)
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	return conn, nil
}

func receive(conn *net.UnixConn) (answer response, err error) {
	err = json.NewDecoder(conn).Decode(&answer)
	switch {
	case errors.Is(err, io.EOF), errors.Is(err, syscall.ECONNRESET):
		err = errLabEnded
	case answer.Error != "":
		err = errors.New(answer.Error)
	}
	return answer, err
}
