package identity

import (
	"math/rand/v2"
	"net/netip"
	"testing"

	"github.com/bgpspf/bgpspf/bgpls"
)

func TestExactlyOneYieldsUnlessBothAreConfigured(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 1000 {
		a := Claim{Parts(random.IntN(8)), random.Uint64N(3), random.Uint64()}
		b := Claim{Parts(random.IntN(8)), random.Uint64N(3), random.Uint64()}
		for _, part := range []Parts{AS, RouterID, Loopback} {
			// Each judges by what the other's NLRI carries.
			yieldsA := a.Yields(part, ClaimOf(&bgpls.Attribute{Private: b.TLVs()}))
			yieldsB := b.Yields(part, ClaimOf(&bgpls.Attribute{Private: a.TLVs()}))
			derived := (a.Derived|b.Derived)&part != 0
			if yieldsA && yieldsB || (yieldsA || yieldsB) != derived || yieldsA && a.Derived&part == 0 ||
				yieldsA && b.Derived&part != 0 && a.Born < b.Born || a.Yields(part, a) {
				t.Fatalf("part %d of %+v and %+v: %t, %t", part, a, b, yieldsA, yieldsB)
			}
		}
	}
}

func TestAPoolHandsOutEveryInnerAddressOnce(t *testing.T) {
	for _, prefix := range []string{"10.0.0.248/29", "fd00::ff8/125"} {
		pool, seen := NewPool(netip.MustParsePrefix(prefix)), map[netip.Addr]bool{}
		var address netip.Addr
		for i := range uint32(6) {
			address = pool.Pick(1<<64 - 1)
			if seen[address] || !pool.Prefix.Contains(address.Prev()) || !pool.Prefix.Contains(address.Next()) {
				t.Fatalf("%s: picked %v after %v", prefix, address, seen)
			}
			seen[address] = true
			pool.Use(address, i, Claim{})
		}
		if extra := pool.Pick(0); extra.IsValid() {
			t.Errorf("%s is full, but gave %v", prefix, extra)
		}
		if pool.Release(address, 5); pool.Pick(0) != address {
			t.Errorf("%v was not handed out again", address)
		}
	}
}
