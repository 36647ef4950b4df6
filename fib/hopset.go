package fib

import (
	"net/netip"
	"slices"
	"unique"
)

// MaxWidth is the most next hops that one route gets; further ones are left
// out, with a warning. A much wider route would not fit a netlink dump.
const MaxWidth = 512

// hopBytes is the packed size of a NextHop: interface, weight, size of the
// labels, address size, address. The labels follow.
// Whatever else comes to tell two groups apart belongs in this packing.
const hopBytes = 4 + 1 + 1 + 1 + 16

// hopSet is an interned set of next hops, so that == compares sets in constant
// time. The zero hopSet is empty.
type hopSet struct{ packed unique.Handle[string] }

func makeHopSet(hops []NextHop) hopSet {
	if len(hops) == 0 {
		return hopSet{}
	}
	sorted := slices.Clone(hops)
	for i := range sorted {
		sorted[i] = sorted[i].canonical()
	}
	slices.SortFunc(sorted, NextHop.Compare)
	packed := make([]byte, 0, len(sorted)*hopBytes)
	sorted = slices.CompactFunc(sorted, func(a, b NextHop) bool { return a.object() == b.object() })
	if len(sorted) == 1 {
		sorted[0].Weight = 0 // it means nothing, and the kernel may not report it
	}
	for _, hop := range sorted {
		address := hop.Gateway.As16()
		packed = native.AppendUint32(packed, uint32(hop.Interface))
		packed = append(packed, hop.extraWeight(), uint8(len(hop.Labels.wire)), uint8(hop.Gateway.BitLen()))
		packed = append(append(packed, address[:]...), hop.Labels.wire...)
	}
	return hopSet{unique.Make(string(packed))}
}

// canonical is the next hop as the kernel reports it.
func (n NextHop) canonical() NextHop {
	n.Gateway, n.Weight = n.Gateway.WithZone(""), weightFrom(n.extraWeight())
	return n
}

func (s hopSet) empty() bool { return s == hopSet{} }

// hops returns the members in a new, sorted slice.
func (s hopSet) hops() []NextHop {
	if s.empty() {
		return nil
	}
	packed := []byte(s.packed.Value())
	hops := make([]NextHop, 0, len(packed)/hopBytes)
	for len(packed) > 0 {
		end := hopBytes + int(packed[5])
		hops = append(hops, NextHop{
			Interface: int(native.Uint32(packed)), Gateway: addressFrom(packed[hopBytes-packed[6]/8 : hopBytes]),
			Labels: Stack{string(packed[hopBytes:end])}, Weight: weightFrom(packed[4]),
		})
		packed = packed[end:]
	}
	return hops
}

// keep returns the members that pass a test.
func (s hopSet) keep(test func(NextHop) bool) hopSet {
	all := s.hops()
	kept := slices.DeleteFunc(all, func(hop NextHop) bool { return !test(hop) })
	if len(kept) == len(all) {
		return s
	}
	return makeHopSet(kept)
}

// without returns the members that other lacks.
func (s hopSet) without(other hopSet) hopSet {
	others := other.hops()
	return s.keep(func(hop NextHop) bool {
		_, found := slices.BinarySearchFunc(others, hop, NextHop.Compare)
		return !found
	})
}

// differences remembers what sets lack of others, since many groups change alike.
type differences map[[2]hopSet][]NextHop

func (d differences) of(set, other hopSet) []NextHop {
	hops, known := d[[2]hopSet{set, other}]
	if !known {
		hops = set.without(other).hops()
		d[[2]hopSet{set, other}] = hops
	}
	return hops
}

// family indexes what is kept for each address family.
type family uint8

const (
	ipv4 family = iota
	ipv6
)

func familyOf(address netip.Addr) family {
	if address.Is4() {
		return ipv4
	}
	return ipv6
}
