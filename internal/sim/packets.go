package sim

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"github.com/bgpspf/bgpspf/fib"
	"github.com/bgpspf/bgpspf/internal/prefixes"
)

var errLoop = errors.New("a loop")

// Prefixes returns the prefixes that a node originates.
func (n *Node) Prefixes() []netip.Prefix {
	all := make([]netip.Prefix, len(n.prefixes))
	for i, entry := range n.prefixes {
		all[i] = entry.Prefix
	}
	return all
}

func (n *Node) originates(prefix netip.Prefix) bool {
	return slices.ContainsFunc(n.prefixes, func(e prefixes.Entry) bool { return e.Prefix == prefix }) ||
		prefix.IsSingleIP() && slices.Contains(n.loopbacks, prefix.Addr())
}

// Delivers follows a packet through the kernels as they are now, along every
// next hop, and reports a loop or a drop.
func (n *Node) Delivers(prefix netip.Prefix) error {
	p := packet{from: n, to: prefix, finished: map[position]bool{}}
	return p.arrive(n, nil)
}

type packet struct {
	from     *Node
	to       netip.Prefix
	finished map[position]bool // false: on the path that is being followed
}

type position struct {
	node   *Node
	labels fib.Stack
}

func (p *packet) fate(format string, arguments ...any) error {
	return fmt.Errorf("a packet from %s to %v %s", p.from.Config.Name, p.to, fmt.Sprintf(format, arguments...))
}

func (p *packet) arrive(at *Node, labels []uint32) error {
	here := position{at, fib.StackOf(labels...)}
	done, seen := p.finished[here]
	if done || len(labels) == 0 && at.originates(p.to) {
		return nil
	} else if seen {
		return fmt.Errorf("%w: %w", errLoop, p.fate("returns to %s", at.Config.Name))
	}

	var hops []fib.NextHop
	switch running := at.process != nil; {
	case len(labels) > 0 && running:
		hops, labels = at.process.tables.labels[labels[0]].Primary, labels[1:]
	case len(labels) > 0:
	case running && at.discardsAsGuided(p.to):
		return nil // as the prefix asks; checkRoutes has seen that no path has its colours
	default:
		hops = at.route(p.to)
	}
	if len(hops) == 0 {
		return p.fate("finds no route at %s, with the labels [%v]", at.Config.Name, here.labels)
	}
	p.finished[here] = false
	err := p.leave(at, hops, labels)
	p.finished[here] = true
	return err
}

func (p *packet) leave(at *Node, hops []fib.NextHop, below []uint32) error {
	for _, hop := range hops {
		e := at.ends[hop.Interface-1]
		if e.cable.state != Working {
			return p.fate("is lost on %s of %s", e.name, at.Config.Name)
		}
		if err := p.arrive(e.other().node, append(hop.Labels.Labels(), below...)); err != nil {
			return err
		}
	}
	return nil
}

func (n *Node) discardsAsGuided(prefix netip.Prefix) bool {
	return n.process.tables.discards[prefix] && len(n.kernel[prefix]) == 0 && n.fabric.guides[prefix].Strict
}
