package config

import (
	"net/netip"
	"time"
)

// minDatabaseBytes catches a number that was meant as megabytes.
const minDatabaseBytes = 1 << 20

// originLimit reads a list that is not nil even if it is empty.
func originLimit(field *[]netip.Prefix) setter {
	return func(v *value) error {
		err := prefixSet(field)(v)
		if *field == nil {
			*field = []netip.Prefix{}
		}
		return err
	}
}

func (r *reader) checkLimits(limits *value) {
	c := r.config
	if len(c.Prefixes) >= c.Limits.NLRIPerOriginator {
		r.problems.add(limits.lineOf("nlri-per-originator"), "this node's own %d prefixes do not fit nlri-per-originator; raise it on every node", len(c.Prefixes))
	}
	r.checkPacketRate(limits)
	for i, link := range c.Links {
		if link.MayOriginate != nil && c.BGP.Peering == PeerReflectors {
			r.warnings.add(r.linkTables[i].lineOf("may-originate"), "may-originate holds only for sessions on these ports, and the neighbours send their prefixes to the reflectors; set it on each reflector's [[neighbor]] too")
		}
	}
}

// checkPacketRate refuses a limit that one healthy BFD session would exceed.
func (r *reader) checkPacketRate(limits *value) {
	for _, link := range r.config.Links {
		// RFC 5880 section 6.8.7 shortens each interval by up to a quarter.
		needed := int(time.Second/(link.BFDInterval*3/4)) + 1
		if link.BFD && needed > r.config.Limits.PacketRate {
			r.problems.add(limits.lineOf("packet-rate"), "packet-rate would drop the BFD packets of %q; raise it to at least %d", link.Interface, needed)
		}
	}
}
