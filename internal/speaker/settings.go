package speaker

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/fabrickey"
)

const (
	defaultPort     = 179
	defaultHoldTime = 9 * time.Second
)

// Settings are fixed for the life of a Speaker.
type Settings struct {
	ID   bgpls.NodeID
	Name string
	BGP  config.BGP     // ListenPort 0 picks a free port
	Keys fabrickey.Ring // until SetSecrets
	// Restarting says that forwarding went on while the daemon was away.
	Restarting bool
	// WantsView asks every BGP-LS-SPF peer for a default view.
	WantsView bool
}

// Peer is a neighbour to hold a session with, or a range to accept them from.
// A zero HoldTime is that of Settings.BGP, no Families means ls-spf, and a
// discovered peer has the fabric key and, without a Password, that of Settings.BGP.
type Peer struct {
	config.Neighbor
	// Discovered peers have a link-local address with a zone, and get TTL
	// security. One side should be Passive.
	Discovered bool
	Interface  string

	foreign    bool           // from the gobgp-config file
	bindDevice string         // its bind-interface
	keys       fabrickey.Ring // the fabric's, if they apply to it
}

// secrets sign the sessions of discovered peers, and of others that take the fabric key.
type secrets struct {
	keys     fabrickey.Ring
	password string
}

func (p Peer) withDefaults(bgp config.BGP, shared secrets) Peer {
	p.Address = p.Address.Unmap()
	if p.Address.Zone() == "" && p.Address.IsLinkLocalUnicast() {
		p.Address = p.Address.WithZone(p.Interface)
	}
	p.Range = p.Range.Masked()
	p.HoldTime = cmp.Or(p.HoldTime, bgp.HoldTime, defaultHoldTime)
	if p.Discovered {
		p.Password = cmp.Or(p.Password, shared.password)
		p.TTLSecurity = 1
	}
	if len(p.Families) == 0 {
		p.Families = []string{config.FamilyLSSPF}
	}
	p.Families = slices.Compact(slices.Sorted(slices.Values(p.Families)))
	if p.Discovered || p.TakesFabricKey() {
		p.keys = shared.keys
	}
	return p
}

func (p Peer) port() uint16   { return cmp.Or(p.Port, defaultPort) }
func (p Peer) device() string { return cmp.Or(p.Address.Zone(), p.bindDevice) }
func (p Peer) dynamic() bool  { return p.Address.IsValid() && p.Range.IsValid() }

// secret returns the TCP MD5 key under one of the peer's fabric keys. Under
// the zero Key that is its password.
func (p Peer) secret(key fabrickey.Key) string { return cmp.Or(key.TCP(), p.Password) }

// keyScope is what the peer's password is set for on the listener.
func (p Peer) keyScope() netip.Prefix {
	if p.Range.IsValid() {
		return p.Range
	}
	return hostPrefix(p.Address)
}

// leastTTL is the lowest TTL that the peer's packets may have; 0 for any.
func (p Peer) leastTTL() int {
	if p.TTLSecurity == 0 {
		return 0
	}
	return maxTTL + 1 - int(p.TTLSecurity)
}

// sameSession reports whether a session made under p may go on under q.
func (p Peer) sameSession(q Peer) bool {
	usesPassword := p.keys.Accepts(fabrickey.None) && q.keys.Accepts(fabrickey.None)
	return p.AS == q.AS && p.LocalAddress == q.LocalAddress && (p.Password == q.Password || !usesPassword) &&
		p.TTLSecurity == q.TTLSecurity && slices.Equal(p.Families, q.Families) &&
		// GoBGP cannot make a client of a running peer.
		(p.RouteReflectorClient == q.RouteReflectorClient || !p.served().gobgp)
}

// families says who serves a peer's address families.
type families struct{ spf, ls, gobgp bool }

// tapped reports whether the link-state families are ours on this session.
func (f families) tapped() bool { return f.spf || f.ls }

func (p Peer) served() families {
	if p.foreign {
		return families{gobgp: true}
	}
	var f families
	for _, name := range p.Families {
		switch name {
		case config.FamilyLSSPF:
			f.spf = true
		case config.FamilyLS:
			f.ls = true
		default:
			f.gobgp = true
		}
	}
	return f
}
