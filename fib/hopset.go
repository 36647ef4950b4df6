package fib

import (
	"net/netip"
	"slices"
	"unique"
)

// MaxWidth is the most next hops that one route gets; further ones are left
// out, with a warning. A much wider route would not fit a netlink dump.
const MaxWidth = 512

// hopBytes is the packed size of a NextHop: interface, address size, address.
// Whatever else comes to tell two groups apart belongs in this packing.
const hopBytes = 4 + 1 + 16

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
	for _, hop := range slices.Compact(sorted) {
		address := hop.Gateway.As16()
		packed = native.AppendUint32(packed, uint32(hop.Interface))
		packed = append(append(packed, uint8(hop.Gateway.BitLen())), address[:]...)
	}
	return hopSet{unique.Make(string(packed))}
}

// canonical is the next hop as the kernel reports it.
func (n NextHop) canonical() NextHop { return NextHop{n.Interface, n.Gateway.WithZone("")} }

func (s hopSet) empty() bool { return s == hopSet{} }

// hops returns the members in a new, sorted slice.
func (s hopSet) hops() []NextHop {
	if s.empty() {
		return nil
	}
	packed := []byte(s.packed.Value())
	hops := make([]NextHop, 0, len(packed)/hopBytes)
	for one := range slices.Chunk(packed, hopBytes) {
		hops = append(hops, NextHop{int(native.Uint32(one)), addressFrom(one[hopBytes-one[4]/8:])})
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
