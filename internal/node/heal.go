package node

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/router"
	"github.com/bgpspf/bgpspf/internal/state"
)

const (
	identityEvent = "identity"
	// leastLife bounds how often a node changes its identity.
	leastLife = time.Second
	// retryWait follows a failure to store or to set an address.
	retryWait = 5 * time.Second
)

// Outranked is closed once another node has the better claim to our derived AS
// or router ID. The caller then calls Yield, and starts a new Node.
func (n *Node) Outranked() <-chan struct{} { return n.outranked }

// Yield forgets the derived identity and ends the node. It withdraws nothing,
// since what is announced under that identity may be the other node's.
func (n *Node) Yield() error {
	err := n.store.Update(func(s *state.State) { s.AS, s.RouterID, s.Born = 0, netip.Addr{}, 0 })
	if err != nil {
		return fmt.Errorf("cannot give up the identity: %w", err)
	}
	if err := n.shutDown(false); err != nil {
		n.log.WithError(err).Warn("the old identity did not end cleanly")
	}
	return nil
}

func (n *Node) watchIdentity(ctx context.Context) {
	if !wait(ctx, n.wakeYield) {
		return
	}
	var reason string
	n.ReadRouter(func(r *router.Router) { reason = r.MustYield() })
	n.record(Event{Kind: identityEvent, Text: "starting again with a new identity", Cause: reason, Trouble: true})
	select {
	case <-ctx.Done():
	case <-time.After(time.Until(n.startedAt.Add(leastLife))):
		close(n.outranked)
	}
}

// followLoopbacks keeps the addresses from the pools on lo and in the store.
func (n *Node) followLoopbacks(ctx context.Context) {
	var applied []netip.Addr
	for pending := true; ; {
		var wanted []netip.Addr
		n.ReadRouter(func(r *router.Router) { wanted = r.Loopbacks() })
		var retry <-chan time.Time
		if pending || !slices.Equal(wanted, applied) {
			err := n.setLoopbacks(wanted)
			if applied, pending = wanted, err != nil; pending {
				n.record(Event{Kind: identityEvent, Text: "cannot set the loopback addresses", Cause: err.Error(), Trouble: true})
				retry = time.After(retryWait)
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-n.wakeLoopbacks:
		case <-retry:
		}
	}
}

// setLoopbacks stores an address before it adds it and after it removes it, so
// that none is left on lo that a later run does not know of.
func (n *Node) setLoopbacks(wanted []netip.Addr) error {
	stored := n.store.Get().Loopbacks
	if len(stored)+len(wanted) == 0 {
		return nil
	}
	lo, err := netlink.LinkByName("lo")
	if err != nil {
		return err
	}
	for _, address := range stored {
		if slices.Contains(wanted, address) {
			continue
		}
		if err := netlink.AddrDel(lo, hostAddress(address)); err != nil && !errors.Is(err, unix.EADDRNOTAVAIL) {
			return fmt.Errorf("removing %v from lo: %w", address, err)
		}
	}
	if !slices.Equal(stored, wanted) {
		if err := n.store.Update(func(s *state.State) { s.Loopbacks = wanted }); err != nil {
			return err
		}
	}
	for _, address := range wanted {
		if err := netlink.AddrReplace(lo, hostAddress(address)); err != nil {
			return fmt.Errorf("adding %v to lo: %w", address, err)
		}
	}
	return nil
}

func hostAddress(address netip.Addr) *netlink.Addr {
	return &netlink.Addr{IPNet: &net.IPNet{IP: address.AsSlice(), Mask: net.CIDRMask(address.BitLen(), address.BitLen())}}
}
