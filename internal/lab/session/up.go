package session

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"

	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/text"
)

// The descriptors that the lab's process inherits. The two listeners are opened
// here, because it has no access to the host's network.
const (
	// Over this socket it gets the Plan and answers with a response. It keeps the
	// lab only if it then gets "true", so an interrupted Up leaves nothing.
	launcherFD = 3
	controlFD  = 4
	webFD      = 5
)

// Up builds a lab, waits until it has converged, and leaves it running.
func Up(ctx context.Context, plan Plan) (Status, error) {
	if err := plan.check(); err != nil {
		return Status{}, err
	}
	pair, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC|syscall.SOCK_NONBLOCK, 0)
	if err != nil {
		return Status{}, err
	}
	channel := os.NewFile(uintptr(pair[0]), "lab")
	defer channel.Close()
	var complaint bytes.Buffer
	cmd, err := startServer(plan, os.NewFile(uintptr(pair[1]), "launcher"), &complaint)
	if err != nil {
		return Status{}, err
	}

	defer context.AfterFunc(ctx, func() { channel.Close() })()
	var answer response
	err = json.NewEncoder(channel).Encode(plan)
	if err == nil {
		err = json.NewDecoder(channel).Decode(&answer)
	}
	if err == nil {
		err = json.NewEncoder(channel).Encode(true)
	}
	if err == nil {
		return answer.Status, nil
	}
	channel.Close()
	ended := cmd.Wait()
	switch {
	case ctx.Err() != nil:
		return Status{}, errors.New("interrupted; the lab is removed")
	case complaint.Len() > 0:
		return Status{}, errors.New(strings.TrimSpace(strings.TrimPrefix(complaint.String(), "bgpspf:")))
	}
	return Status{}, fmt.Errorf("the lab's process ended: %w", errors.Join(ended, err))
}

func (p Plan) check() error {
	if err := p.Spec.Check(); err != nil {
		return err
	}
	if p.WebNode != "" && !slices.ContainsFunc(p.Spec.Nodes, func(n lab.NodeSpec) bool { return n.Name == p.WebNode }) {
		return fmt.Errorf("there is no switch %s to serve the web page", text.Quote(p.WebNode))
	}
	return nil
}

// startServer starts the lab's process, and closes this process's copies of the
// descriptors that it hands over.
func startServer(plan Plan, channel *os.File, stderr *bytes.Buffer) (*exec.Cmd, error) {
	defer channel.Close()
	address, err := controlAddress(plan.Name)
	if err != nil {
		return nil, err
	}
	control, err := listenerFile(net.ListenUnix("unix", address))
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf(`the lab %q is up already: end it with "bgpspf lab down", or give this one another --name`, plan.Name)
	} else if err != nil {
		return nil, err
	}
	defer control.Close()
	files := []*os.File{channel, control}
	if plan.WebNode != "" {
		web, err := listenerFile(net.ListenTCP("tcp4", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: int(plan.WebPort)}))
		if err != nil {
			return nil, fmt.Errorf("opening a port for the web page: %w", err)
		}
		defer web.Close()
		files = append(files, web)
	}
	return startIsolated(roleServe, func(cmd *exec.Cmd) {
		cmd.ExtraFiles, cmd.Stderr = files, stderr
		cmd.SysProcAttr.Setsid = true
	})
}

type fileListener interface {
	File() (*os.File, error)
	Close() error
}

func listenerFile(listener fileListener, err error) (*os.File, error) {
	if err != nil {
		return nil, err
	}
	defer listener.Close()
	return listener.File()
}
