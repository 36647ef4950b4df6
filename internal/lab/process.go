package lab

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"golang.org/x/sys/unix"
)

// Process is a program that runs inside a node, in a process group of its own.
// The group is killed when the program ends or the fabric is closed.
type Process struct {
	pid    int
	done   chan struct{}
	err    error
	killed atomic.Bool

	mu     sync.Mutex
	reaped bool // its ID may now be another process's
}

// StartCommand starts a prepared command inside the node.
func (n *Node) StartCommand(cmd *exec.Cmd) (*Process, error) {
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = new(syscall.SysProcAttr)
	}
	cmd.SysProcAttr.Pdeathsig = syscall.SIGKILL
	cmd.SysProcAttr.Setpgid = !cmd.SysProcAttr.Setsid

	f := n.fabric
	p := &Process{done: make(chan struct{})}
	started := make(chan error)
	go func() {
		// The parent-death signal follows the thread that started the child.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		err := n.launch(cmd, p)
		started <- err
		if err != nil {
			return
		}
		p.reap(cmd)
		close(p.done)
		f.mu.Lock()
		defer f.mu.Unlock()
		delete(f.processes, p)
	}()
	if err := <-started; err != nil {
		return nil, err
	}
	return p, nil
}

func (n *Node) launch(cmd *exec.Cmd, p *Process) error {
	f := n.fabric
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed {
		return errors.New("the lab is closed")
	}
	if err := n.Do(cmd.Start); err != nil {
		return err
	}
	p.pid = cmd.Process.Pid
	f.processes[p] = struct{}{}
	return nil
}

// reap waits for the program, and kills the rest of its group while the zombie
// still reserves the group's ID.
func (p *Process) reap(cmd *exec.Cmd) {
	for errors.Is(unix.Waitid(unix.P_PID, p.pid, new(unix.Siginfo), unix.WEXITED|unix.WNOWAIT, nil), unix.EINTR) {
		continue
	}
	p.mu.Lock()
	_ = unix.Kill(-p.pid, unix.SIGKILL)
	p.reaped = true
	p.mu.Unlock()
	p.err = cmd.Wait()
}

// Spawn starts a program in the background. Its output is appended to
// PROGRAM.log in the node's directory.
func (n *Node) Spawn(program string, args ...string) (*Process, error) {
	return n.spawn(filepath.Join(n.Dir, filepath.Base(program)+".log"), program, args...)
}

func (n *Node) spawn(logPath, program string, args ...string) (*Process, error) {
	log, err := os.OpenFile(logPath, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o644)
	if err != nil {
		return nil, err
	}
	defer log.Close()
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = n.Dir, log, log
	return n.StartCommand(cmd)
}

// Run runs a program to its end and returns its standard output. An error
// includes its standard error, and wraps its *exec.ExitError.
func (n *Node) Run(ctx context.Context, program string, args ...string) (string, error) {
	var stdout, stderr bytes.Buffer
	cmd := exec.Command(program, args...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	p, err := n.StartCommand(cmd)
	if err != nil {
		return "", err
	}
	defer context.AfterFunc(ctx, p.Kill)()
	if err := p.Wait(); err != nil {
		return stdout.String(), fmt.Errorf("%s on %s: %w: %s", strings.Join(append([]string{filepath.Base(program)}, args...), " "),
			n.Name, errors.Join(err, ctx.Err()), bytes.TrimSpace(stderr.Bytes()))
	}
	return stdout.String(), nil
}

// CLI is Run for the bgpspf program: n.CLI(ctx, "show", "routes").
func (n *Node) CLI(ctx context.Context, args ...string) (string, error) {
	return n.Run(ctx, n.fabric.binary, args...)
}

// PID returns the process ID.
func (p *Process) PID() int { return p.pid }

// Signal sends a signal to the process and the rest of its group.
func (p *Process) Signal(signal syscall.Signal) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.reaped {
		return os.ErrProcessDone
	}
	return unix.Kill(-p.pid, signal)
}

// Kill sends SIGKILL and waits for the end.
func (p *Process) Kill() {
	if !p.ended() {
		p.killed.Store(true)
	}
	_ = p.Signal(syscall.SIGKILL) // fails only if it has ended
	<-p.done
}

// Done is closed when the process has ended.
func (p *Process) Done() <-chan struct{} { return p.done }

// Wait waits for the end, and returns what exec.Cmd.Wait did.
func (p *Process) Wait() error {
	<-p.done
	return p.err
}

func (p *Process) ended() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}
