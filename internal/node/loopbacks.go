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

// retryWait follows a failure to store or to set an address.
const retryWait = 5 * time.Second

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
