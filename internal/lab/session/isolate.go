package session

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/lab"
)

const (
	roleDemo  = "demo"
	roleServe = "serve"

	// outerVariable names the mount namespace that the lab must not change.
	outerVariable  = "BGPSPF_LAB_OUTER"
	mountNamespace = "/proc/self/ns/mnt"

	// scratchMount is covered by a private tmpfs. Unlike /tmp or /run, it hides
	// nothing that a command in the lab is likely to want.
	scratchMount   = "/dev/shm"
	scratchOptions = "size=1g,mode=755"
	binDir         = scratchMount + "/bin"
	nodesDir       = scratchMount + "/nodes"
)

// notAllowed explains a failure to get namespaces, or privileges inside them.
func notAllowed(err error) error {
	return fmt.Errorf(`a lab needs network namespaces, and this system refuses them (%w). Do one of these:
  run it as root:         go build ./cmd/bgpspf && sudo ./bgpspf lab demo
  allow user namespaces:  sudo sysctl user.max_user_namespaces=10000
    on Ubuntu:            sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0
    on Debian:            sudo sysctl kernel.unprivileged_userns_clone=1
  in a container:         start it with --privileged`, err)
}

// startIsolated starts this program again in new namespaces, to run Inside.
func startIsolated(role string, prepare func(*exec.Cmd)) (*exec.Cmd, error) {
	outer, err := os.Readlink(mountNamespace)
	if err != nil {
		return nil, fmt.Errorf("a lab needs /proc: %w", err)
	}
	start := func(asUser bool) (*exec.Cmd, error) {
		cmd := &exec.Cmd{
			Path: "/proc/self/exe", Args: []string{"bgpspf", "lab", "inside", role},
			Env: append(os.Environ(), outerVariable+"="+outer), Dir: "/",
			SysProcAttr: &syscall.SysProcAttr{Cloneflags: unix.CLONE_NEWNET, Unshareflags: unix.CLONE_NEWNS},
		}
		if asUser {
			cmd.SysProcAttr.Cloneflags |= unix.CLONE_NEWUSER
			cmd.SysProcAttr.UidMappings = []syscall.SysProcIDMap{{HostID: os.Geteuid(), Size: 1}}
			cmd.SysProcAttr.GidMappings = []syscall.SysProcIDMap{{HostID: os.Getegid(), Size: 1}}
		}
		prepare(cmd)
		return cmd, cmd.Start()
	}
	if os.Geteuid() == 0 {
		if cmd, err := start(false); err == nil {
			return cmd, nil
		}
	}
	cmd, err := start(true)
	if err != nil {
		return nil, notAllowed(err)
	}
	return cmd, nil
}

// Inside is the main function of the process that Demo and Up start, which the
// program must call for the arguments "lab inside ROLE".
func Inside(ctx context.Context, role string) error {
	outer := os.Getenv(outerVariable)
	if own, err := os.Readlink(mountNamespace); err != nil || outer == "" || own == outer {
		return errors.New(`this command is run by "lab demo" and "lab up", not by hand`)
	}
	options, err := mountScratch()
	if err != nil {
		return err
	}
	switch role {
	case roleDemo:
		return runDemo(ctx, options, os.Stdout)
	case roleLoss:
		return runLoss(ctx, options)
	case roleServe:
		return serve(ctx, options)
	}
	return fmt.Errorf("unknown role %q", role)
}

func mountScratch() (lab.Options, error) {
	options := lab.Options{Binary: filepath.Join(binDir, "bgpspf"), Dir: nodesDir}
	if err := unix.Mount("bgpspf-lab", scratchMount, "tmpfs", unix.MS_NOSUID|unix.MS_NODEV, scratchOptions); err != nil {
		err = fmt.Errorf("mounting a private %s: %w", scratchMount, err)
		if errors.Is(err, os.ErrPermission) {
			err = notAllowed(err)
		}
		return options, err
	}
	// Otherwise ps would call this process "exe".
	_ = os.WriteFile("/proc/self/comm", []byte("bgpspf-lab"), 0)
	// The link works even after "go run" has deleted the program's file.
	return options, errors.Join(
		os.Unsetenv(outerVariable),
		os.Unsetenv("NOTIFY_SOCKET"), // the daemons are not systemd's service
		os.Mkdir(binDir, 0o755),
		os.Symlink(fmt.Sprintf("/proc/%d/exe", os.Getpid()), options.Binary))
}

func exitStatus(err error) (int, error) {
	exit, ok := errors.AsType[*exec.ExitError](err)
	if !ok {
		return 0, err
	}
	if status, ok := exit.Sys().(syscall.WaitStatus); ok && status.Signaled() {
		return 128 + int(status.Signal()), nil
	}
	return exit.ExitCode(), nil
}
