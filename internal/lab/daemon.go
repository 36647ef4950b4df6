package lab

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/bgpspf/bgpspf/internal/text"
)

// ErrCrashed marks a daemon that ended with an error, and not by [Node.Kill].
var ErrCrashed = errors.New("the daemon crashed")

// ConfigPath returns the daemon's configuration file.
func (n *Node) ConfigPath() string { return filepath.Join(n.Dir, "bgpspf.toml") }

// StateDir returns the daemon's state-dir.
func (n *Node) StateDir() string { return filepath.Join(n.Dir, "state") }

// LogPath returns the file that holds the output of all the daemon's runs.
func (n *Node) LogPath() string { return filepath.Join(n.Dir, "bgpspf.log") }

// Log returns the contents of LogPath; empty if the daemon never ran.
func (n *Node) Log() string {
	log, _ := os.ReadFile(n.LogPath())
	return string(log)
}

// LogTail returns the last lines of the log, made safe for a terminal.
func (n *Node) LogTail(count int) string {
	lines := strings.Split(strings.TrimSpace(n.Log()), "\n")
	lines = lines[max(0, len(lines)-count):]
	for i, line := range lines {
		lines[i] = text.Clean(strings.ReplaceAll(line, "\t", "    "))
	}
	return strings.Join(lines, "\n")
}

// Daemon returns the daemon's latest process, or nil if it never ran.
func (n *Node) Daemon() *Process {
	n.fabric.mu.Lock()
	defer n.fabric.mu.Unlock()
	return n.daemon
}

// Running reports whether the daemon's process exists.
func (n *Node) Running() bool {
	p := n.Daemon()
	return p != nil && !p.ended()
}

// Start starts the daemon. It does not wait for it to be ready.
func (n *Node) Start() error {
	if n.External {
		return fmt.Errorf("%q is an external node, with no daemon", n.Name)
	}
	if n.Running() {
		return fmt.Errorf("the daemon of %q is running already", n.Name)
	}
	p, err := n.spawn(n.LogPath(), n.fabric.binary, "daemon", "-f", n.ConfigPath())
	if err != nil {
		return fmt.Errorf("starting the daemon of %q: %w", n.Name, err)
	}
	n.fabric.mu.Lock()
	defer n.fabric.mu.Unlock()
	n.daemon = p
	return nil
}

// Signal sends a signal to the daemon.
func (n *Node) Signal(signal syscall.Signal) error {
	if !n.Running() {
		return fmt.Errorf("the daemon of %q is not running", n.Name)
	}
	return n.Daemon().Signal(signal)
}

// Kill ends the daemon with SIGKILL, which leaves its routes in the kernel.
func (n *Node) Kill() {
	if p := n.Daemon(); p != nil {
		p.Kill()
	}
}

// Terminate sends SIGTERM and waits for a clean exit.
func (n *Node) Terminate(ctx context.Context) error {
	if err := n.Signal(syscall.SIGTERM); err != nil {
		return err
	}
	select {
	case <-n.Daemon().Done():
		return n.Crashed()
	case <-ctx.Done():
		return fmt.Errorf("the daemon of %q outlived SIGTERM: %w", n.Name, ctx.Err())
	}
}

// Restart is Terminate, then Start.
func (n *Node) Restart(ctx context.Context) error {
	if err := n.Terminate(ctx); err != nil {
		return err
	}
	return n.Start()
}

// Crashed returns an ErrCrashed with the end of the log, or nil.
func (n *Node) Crashed() error {
	p := n.Daemon()
	if p == nil || !p.ended() || p.err == nil || p.killed.Load() {
		return nil
	}
	return fmt.Errorf("%s: %w (%w); its log ends:\n%s", text.Clean(n.Name), ErrCrashed, p.err, n.LogTail(20))
}

// Configure replaces the node's own TOML, rewrites its file and, if the daemon
// runs, sends SIGHUP.
func (n *Node) Configure(toml string) error {
	return n.reconfigure(func() error {
		n.spec.TOML = toml
		return nil
	})
}

// SetPrefixes replaces NodeSpec.Prefixes, in the model too, and reloads as
// Configure does.
func (n *Node) SetPrefixes(prefixes ...Prefix) error {
	return n.reconfigure(func() error {
		old := n.spec.Prefixes
		n.spec.Prefixes = prefixes
		return n.answerFor(old, prefixes)
	})
}

func (n *Node) reconfigure(change func() error) error {
	n.fabric.mu.Lock()
	err := change()
	if err == nil && !n.External {
		err = n.writeConfig()
	}
	n.fabric.mu.Unlock()
	if err != nil || !n.Running() {
		return err
	}
	return n.Signal(syscall.SIGHUP)
}
