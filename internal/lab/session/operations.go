package session

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/text"
)

// maxLogBytes is how much of the end of a log a client gets.
const maxLogBytes = 16 << 20

func (s *server) node(name string) (*lab.Node, error) {
	if n, ok := s.fabric.Lookup(name); ok {
		return n, nil
	}
	var names []string
	for _, n := range s.fabric.Nodes {
		names = append(names, n.Name)
	}
	return nil, fmt.Errorf("the lab has no node %s%s", text.Quote(name), text.DidYouMean(name, names))
}

func (s *server) status(ctx context.Context) Status {
	status := Status{Name: s.plan.Name, PID: os.Getpid(), WebURL: s.webURL, WebNode: s.plan.WebNode, Converged: true, Links: []LinkStatus{}}
	if err := s.fabric.Converged(ctx); err != nil {
		status.Converged, status.Problem = false, err.Error()
	}
	for _, n := range s.fabric.Nodes {
		status.Nodes = append(status.Nodes, nodeStatus(ctx, n))
	}
	for _, p := range s.fabric.Links() {
		status.Links = append(status.Links, LinkStatus{p.Node.Name, p.Name, p.Peer.Node.Name, p.Peer.Name, p.State()})
	}
	return status
}

func nodeStatus(ctx context.Context, n *lab.Node) NodeStatus {
	status := NodeStatus{Name: n.Name, AS: n.AS, Management: n.Management}
	if !n.Reflector {
		status.IPv4, status.IPv6 = n.IPv4, n.IPv6
	}
	switch {
	case n.Failed():
		status.State = "failed"
	case n.Crashed() != nil:
		status.State = "crashed"
	case !n.Running():
		status.State = "stopped"
	case n.Ready(ctx) != nil:
		status.State, status.PID = "not ready", n.Daemon().PID()
	default:
		status.State, status.PID = "ready", n.Daemon().PID()
	}
	routes, _ := n.Routes() // a kernel that cannot be read shows in Status.Problem
	status.Routes = len(slices.CompactFunc(routes, func(a, b lab.Route) bool { return a.Prefix == b.Prefix }))
	return status
}

func (s *server) log(name string) ([]byte, error) {
	n, err := s.node(name)
	if err != nil {
		return nil, err
	}
	log := n.Log()
	return []byte(log[max(0, len(log)-maxLogBytes):]), nil
}

func (s *server) change(ctx context.Context, c Change) (outcome Outcome, err error) {
	n, ports, err := s.target(c)
	if err != nil {
		return outcome, err
	}
	apply := func() error { return c.applyToNode(n) }
	if ports == nil {
		outcome.Targets = []string{"the node " + n.Name}
	} else {
		apply = func() error { return c.applyToLinks(ports) }
		for _, p := range ports {
			outcome.Targets = append(outcome.Targets, fmt.Sprintf("the link from %s (port %s) to %s", n.Name, p.Name, p.Peer.Node.Name))
		}
	}
	if c.Wait <= 0 {
		return outcome, apply()
	}
	ctx, cancel := context.WithTimeout(ctx, c.Wait)
	defer cancel()
	var refused error
	took, err := s.fabric.Measure(ctx, func() error {
		refused = apply()
		return refused
	})
	if err != nil {
		outcome.Problem = err.Error()
	} else {
		outcome.Took = took
	}
	return outcome, refused
}

// target returns the node that a change names and, if it means links, their
// ports on that node.
func (s *server) target(c Change) (*lab.Node, []*lab.Port, error) {
	name, toward := c.Target, c.Port
	if _, isNode := s.fabric.Lookup(name); !isNode && toward == "" {
		name, toward, _ = strings.Cut(name, ":")
	}
	n, err := s.node(name)
	if err != nil || name == c.Target && toward == "" {
		return n, nil, err
	}
	if ports := n.PortsTo(toward); c.Port == "" && len(ports) > 0 {
		return n, ports, nil
	}
	var names []string
	for _, p := range n.Ports {
		if p.Name == toward {
			return n, []*lab.Port{p}, nil
		}
		names = append(names, p.Name)
	}
	return nil, nil, fmt.Errorf("%s has no neighbour or port %s; its ports are: %s", n.Name, text.Quote(toward), strings.Join(names, ", "))
}

func (c Change) applyToNode(n *lab.Node) error {
	switch {
	case c.Restore:
		return n.Restore()
	case c.OneWay:
		return errors.New("only a link can fail one way")
	case c.Silent:
		return n.FailSilently()
	}
	return n.Fail()
}

func (c Change) applyToLinks(ports []*lab.Port) error {
	action := (*lab.Port).Cut
	switch {
	case c.Restore:
		action = (*lab.Port).Restore
	case c.OneWay:
		action = (*lab.Port).CutOneWay
	case c.Silent:
		action = (*lab.Port).CutSilently
	}
	for _, p := range ports {
		if err := action(p); err != nil {
			return err
		}
	}
	return nil
}

// exec runs a command on the client's streams, passes on the signals that the
// client sends, and kills it if the client goes.
func (s *server) exec(c command, streams []*os.File, signals *json.Decoder) (int, error) {
	n, err := s.node(c.Node)
	if err != nil {
		return 0, err
	}
	if len(streams) != 3 {
		return 0, errors.New("the request lacks the standard streams")
	}
	cmd := &exec.Cmd{
		Path: c.Path, Args: c.Args, Dir: c.Dir, Stdin: streams[0], Stdout: streams[1], Stderr: streams[2],
		Env:         append(c.Env, "BGPSPF_LAB_NODE="+n.Name, "BGPSPF_LAB_CONFIG="+n.ConfigPath()),
		SysProcAttr: &syscall.SysProcAttr{Setsid: true, Setctty: c.Terminal},
	}
	if c.Path == "" {
		cmd.Path = filepath.Join(binDir, "bgpspf")
	}
	if unix.Access(c.Dir, unix.X_OK) != nil {
		cmd.Dir = n.Dir
	}
	process, err := n.StartCommand(cmd)
	if err != nil {
		return 0, err
	}
	go func() {
		defer process.Kill()
		for signal := syscall.Signal(0); signals.Decode(&signal) == nil; {
			_ = process.Signal(signal) // it may have just ended
		}
	}()
	return exitStatus(process.Wait())
}
