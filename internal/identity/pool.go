package identity

import (
	"encoding/binary"
	"maps"
	"net/netip"
)

// Pool follows who announces the addresses of one prefix. It holds an entry
// for each host prefix inside it, so the database's limits bound it.
type Pool struct {
	Prefix netip.Prefix
	users  map[netip.Addr]map[uint32]Claim // by address, then by the NLRI's number
}

// NewPool returns a pool with every address free.
func NewPool(prefix netip.Prefix) *Pool {
	return &Pool{Prefix: prefix, users: map[netip.Addr]map[uint32]Claim{}}
}

// Use records that another node's NLRI announces an address.
func (p *Pool) Use(address netip.Addr, nlri uint32, claim Claim) {
	if p.users[address] == nil {
		p.users[address] = map[uint32]Claim{}
	}
	p.users[address][nlri] = claim
}

// Release undoes Use.
func (p *Pool) Release(address netip.Addr, nlri uint32) {
	if delete(p.users[address], nlri); len(p.users[address]) == 0 {
		delete(p.users, address)
	}
}

// Lost reports whether another node has the better claim to an address.
func (p *Pool) Lost(address netip.Addr, own Claim) bool {
	for other := range maps.Values(p.users[address]) {
		if own.Yields(Loopback, other) {
			return true
		}
	}
	return false
}

// Pick returns the first free address from a place that the seed gives, or the
// zero address if there is none. The lowest and the highest are never picked.
func (p *Pool) Pick(seed uint64) netip.Addr {
	hostBits := min(p.Prefix.Addr().BitLen()-p.Prefix.Bits(), 63)
	if hostBits < 2 {
		return netip.Addr{}
	}
	size := uint64(1)<<hostBits - 2
	for i := range min(size, uint64(len(p.users))+1) {
		b := p.Prefix.Addr().As16()
		binary.BigEndian.PutUint64(b[8:], binary.BigEndian.Uint64(b[8:])+1+(seed%size+i)%size)
		if address := netip.AddrFrom16(b).Unmap(); p.users[address] == nil {
			return address
		}
	}
	return netip.Addr{}
}
