package chaos

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/lab"
)

var linkKinds = []kind{
	linkFault("loses carrier", (*lab.Port).Cut, (*lab.Port).Restore),
	linkFault("is cut silently", (*lab.Port).CutSilently, (*lab.Port).Restore),
	linkFault("is not heard", (*lab.Port).CutOneWay, (*lab.Port).Restore),
	linkFault("bounces", bounce, nil),
	linkFault("is deleted", (*lab.Port).Unplug, (*lab.Port).Plug),
	linkFault("gets a smaller MTU", setMTU(1300), setMTU(1500)),
	linkFault("is renamed", renameAway, renameBack),
	linkLocalChange,
	linkAddressLoss,
}

func claimLink(port *lab.Port) claim { return claim{"link", min(port.String(), port.Peer.String())} }

func linkFault(what string, do, undo func(*lab.Port) error) kind {
	return func(p *planner) fault {
		port := p.anyPort()
		f := fault{text: port.String() + " " + what, claims: []claim{claimLink(port)}, do: simply(func() error { return do(port) })}
		if undo != nil {
			f.undo = simply(func() error { return undo(port) })
		}
		return f
	}
}

func bounce(port *lab.Port) error {
	return errors.Join(port.Cut(), port.Restore(), port.Cut(), port.Restore())
}

func device(port *lab.Port) netlink.Link {
	return &netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: port.Index}}
}

func setMTU(mtu int) func(*lab.Port) error {
	return func(port *lab.Port) error { return port.Node.Netlink().LinkSetMTU(device(port), mtu) }
}

// renameAway gives the port a name that no [[link]] matches.
func renameAway(port *lab.Port) error {
	port.AssumeMetric(lab.Unusable)
	return rename(port, fmt.Sprint("spare", port.Index))
}

func renameBack(port *lab.Port) error {
	port.AssumeMetric(0)
	return rename(port, port.Name)
}

func rename(port *lab.Port, name string) error {
	setName := func() error { return port.Node.Netlink().LinkSetName(device(port), name) }
	if err := setName(); !errors.Is(err, unix.EBUSY) {
		return err
	}
	// Before Linux 6.2 it has to be down.
	return errors.Join(port.Peer.Cut(), setName(), port.Restore())
}

// linkLocalChange moves the gateway of the neighbour's routes. It claims both
// nodes because a power cut would bring back the address that the kernel derives.
func linkLocalChange(p *planner) fault {
	port := p.anyPort()
	spare := netip.MustParseAddr("fe80::c4a0")
	swap := simply(func() error {
		port.LinkLocal, spare = spare, port.LinkLocal
		return errors.Join(
			port.Node.DeleteAddress(port.Name, netip.PrefixFrom(spare, 64)),
			port.Node.AddAddress(port.Name, netip.PrefixFrom(port.LinkLocal, 64)))
	})
	return fault{
		text:   port.String() + " gets another link-local address",
		claims: []claim{claimLink(port), claimProcess(port.Node), claimProcess(port.Peer.Node)},
		do:     swap, undo: swap,
	}
}

// linkAddressLoss leaves a link numbered in one family only.
func linkAddressLoss(p *planner) fault {
	port := p.portWhere(func(port *lab.Port) bool { return port.IPv4.IsValid() })
	address := pick(p.Rand, []netip.Prefix{port.IPv4, port.IPv6})
	return fault{
		text:   fmt.Sprint(port, " loses ", address),
		claims: []claim{claimLink(port)},
		do:     simply(func() error { return port.Node.DeleteAddress(port.Name, address) }),
		undo:   simply(func() error { return port.Node.AddAddress(port.Name, address) }),
	}
}
