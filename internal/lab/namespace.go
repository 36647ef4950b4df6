package lab

import (
	"errors"
	"fmt"
	"os"
	"runtime"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

const threadNamespace = "/proc/thread-self/ns/net"

// namespace is a network namespace with no name: it lasts as long as this
// descriptor, a socket or a process refers to it.
type namespace struct {
	file    *os.File
	netlink *netlink.Handle
}

func newNamespace() (*namespace, error) {
	ns := new(namespace)
	err := visit(func() error { return unix.Unshare(unix.CLONE_NEWNET) }, func() (err error) {
		if ns.file, err = os.Open(threadNamespace); err != nil {
			return err
		}
		if ns.netlink, err = netlink.NewHandle(unix.NETLINK_ROUTE); err != nil {
			return errors.Join(err, ns.file.Close())
		}
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("creating a network namespace: %w", err)
	}
	return ns, nil
}

func (ns *namespace) do(work func() error) error {
	return visit(func() error { return enter(ns.file) }, work)
}

func (ns *namespace) close() {
	ns.netlink.Close()
	ns.file.Close()
}

// visit runs work on this goroutine, with its thread moved by leave.
func visit(leave, work func() error) (err error) {
	runtime.LockOSThread()
	home, err := os.Open(threadNamespace)
	if err != nil {
		runtime.UnlockOSThread()
		return err
	}
	defer home.Close()
	if err := leave(); err != nil {
		runtime.UnlockOSThread()
		return err
	}
	defer func() {
		// A thread that cannot go home stays locked, and ends with its goroutine.
		if stranded := enter(home); stranded != nil {
			err = errors.Join(err, stranded)
			return
		}
		runtime.UnlockOSThread()
	}()
	return work()
}

func enter(file *os.File) error {
	if err := unix.Setns(int(file.Fd()), unix.CLONE_NEWNET); err != nil {
		return fmt.Errorf("entering a network namespace: %w", err)
	}
	return nil
}

// sysctl sets a key such as "net/ipv4/ip_forward".
func (ns *namespace) sysctl(key, value string) error {
	return ns.do(func() error { return os.WriteFile("/proc/sys/"+key, []byte(value), 0) })
}

func device(index int) netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: index}}
}
