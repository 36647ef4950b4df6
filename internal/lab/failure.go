package lab

import (
	"fmt"

	"golang.org/x/sys/unix"
)

// failure is the way in which a whole node is out.
type failure int

const (
	working failure = iota
	poweredOff
	hung
)

// LinkState is what has been done to a link, or to a node at its end.
type LinkState string

// The states of a link.
const (
	LinkUp        LinkState = "up"
	LinkNoCarrier LinkState = "no carrier"
	LinkSilent    LinkState = "silent"
	LinkOneWay    LinkState = "one-way"
)

// Cut takes this port's carrier away. A veth can only do that by setting its
// other end down, so that is what the peer sees.
func (p *Port) Cut() error {
	return p.change(func() { p.Peer.disabled = true })
}

// CutSilently drops every IP packet in both directions, and leaves carrier on.
func (p *Port) CutSilently() error {
	return p.change(func() { p.deaf, p.Peer.deaf = true, true })
}

// CutOneWay drops every IP packet that this port sends. It still hears its peer.
func (p *Port) CutOneWay() error {
	return p.change(func() { p.Peer.deaf = true })
}

// Restore undoes every cut of the link, whichever end it was made from.
func (p *Port) Restore() error {
	return p.change(func() { p.disabled, p.deaf, p.Peer.disabled, p.Peer.deaf = false, false, false, false })
}

// Unplug deletes the interfaces at both ends of the link.
func (p *Port) Unplug() error {
	p.Node.fabric.mu.Lock()
	defer p.Node.fabric.mu.Unlock()
	if err := p.Node.Netlink().LinkDel(device(p.Index)); err != nil {
		return fmt.Errorf("%q: %w", p, err)
	}
	for _, end := range []*Port{p, p.Peer} {
		end.unplugged, end.raised = true, false
	}
	return nil
}

// Plug undoes Unplug. The interfaces get new indexes, so nothing may read
// Index or the kernels' routes meanwhile.
func (p *Port) Plug() error {
	p.Node.fabric.mu.Lock()
	defer p.Node.fabric.mu.Unlock()
	return p.buildLink()
}

// State returns the state of the port's link.
func (p *Port) State() LinkState {
	p.Node.fabric.mu.Lock()
	defer p.Node.fabric.mu.Unlock()
	return p.state()
}

func (p *Port) state() LinkState {
	switch {
	case !p.wantsUp() || !p.Peer.wantsUp():
		return LinkNoCarrier
	case p.drops() && p.Peer.drops():
		return LinkSilent
	case p.drops() || p.Peer.drops():
		return LinkOneWay
	}
	return LinkUp
}

func (p *Port) wantsUp() bool { return !p.disabled && !p.unplugged && p.Node.failure != poweredOff }
func (p *Port) drops() bool   { return p.deaf || p.Node.failure == hung || p.Peer.Node.failure == hung }

func (p *Port) change(edit func()) error {
	return p.Node.fabric.change(edit, p.Peer.Node, p.Node)
}

// Fail is a power cut: the daemon dies, and the neighbours lose carrier.
func (n *Node) Fail() error { return n.fail(poweredOff) }

// FailSilently is a hang: the daemon dies and the node drops all that arrives,
// but its ports keep their carrier.
func (n *Node) FailSilently() error { return n.fail(hung) }

func (n *Node) fail(how failure) error {
	// Frozen first and killed last, so that it can neither react to losing its
	// ports nor give itself away by closing its sessions.
	if n.Running() {
		_ = n.Signal(unix.SIGSTOP) // fails only if it has just ended
	}
	defer n.Kill()
	return n.setFailure(how)
}

func (n *Node) setFailure(how failure) error {
	// Its neighbours, and its peers on the management network, stop hearing it.
	return n.fabric.change(func() { n.failure = how }, append([]*Node{n}, n.fabric.Nodes...)...)
}

// Failed reports whether Fail or FailSilently is in force.
func (n *Node) Failed() bool {
	n.fabric.mu.Lock()
	defer n.fabric.mu.Unlock()
	return n.failure != working
}

// Restore undoes Fail and FailSilently, and starts the daemon if it is not
// running. Links that were cut on their own stay cut.
func (n *Node) Restore() error {
	if err := n.setFailure(working); err != nil {
		return err
	}
	if n.External || n.Running() {
		return nil
	}
	return n.Start()
}

// Partition silently drops management traffic between the node and each of the
// others, in both directions.
func (n *Node) Partition(others ...*Node) error { return n.partition(true, others) }

// Heal undoes Partition.
func (n *Node) Heal(others ...*Node) error { return n.partition(false, others) }

func (n *Node) partition(blocked bool, others []*Node) error {
	all := append([]*Node{n}, others...)
	for _, member := range all {
		if !member.Management.IsValid() {
			return fmt.Errorf("%q is not on the management network", member.Name)
		}
	}
	return n.fabric.change(func() {
		for _, other := range others {
			n.blocked[other], other.blocked[n] = blocked, blocked
		}
	}, all...)
}

// change edits the wanted failures, and brings the given nodes' kernels in line.
func (f *Fabric) change(edit func(), nodes ...*Node) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	edit()
	for _, n := range nodes {
		for _, p := range n.Ports {
			if err := p.setRaised(p.wantsUp()); err != nil {
				return err
			}
		}
	}
	for _, n := range nodes {
		if err := n.filter.write(n.namespace, n.dropRules()); err != nil {
			return fmt.Errorf("dropping packets on %q (is the nf_tables module loaded?): %w", n.Name, err)
		}
	}
	return nil
}

// dropRules lists what the node must not hear. Packets are dropped on arrival,
// so that their sender gets no error.
func (n *Node) dropRules() []dropRule {
	if n.failure == hung || n.failure == poweredOff && n.Management.IsValid() {
		return []dropRule{{}}
	}
	var rules []dropRule
	for _, p := range n.Ports {
		if p.drops() {
			rules = append(rules, dropRule{port: p.Name})
		}
	}
	for _, other := range n.fabric.Nodes {
		failedPeer := other.failure != working && (n.Reflector || other.Reflector)
		if failedPeer || n.blocked[other] {
			rules = append(rules, dropRule{ManagementPort, other.Management})
		}
	}
	return rules
}
