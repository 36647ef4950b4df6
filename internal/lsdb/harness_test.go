package lsdb

import (
	"encoding/binary"
	"fmt"
	"math"
	"net/netip"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/update"
)

func node(number uint32) bgpls.NodeID {
	return bgpls.NodeID{AS: 65000 + number, RouterID: bgpls.RouterID(number)}
}

var self = node(1)

func prefixOf(originator bgpls.NodeID, prefix string) *bgpls.NLRI {
	return &bgpls.NLRI{Type: bgpls.IPv4PrefixNLRI, Protocol: bgpls.Direct, Local: originator, Prefix: netip.MustParsePrefix(prefix)}
}

func nodeOf(id bgpls.NodeID) *bgpls.NLRI {
	return &bgpls.NLRI{Type: bgpls.NodeNLRI, Protocol: bgpls.Direct, Local: id}
}

func numbered(i int) string { return fmt.Sprintf("10.%d.%d.%d/32", byte(i>>16), byte(i>>8), byte(i)) }

func metric(sequence uint64, metric uint32) *bgpls.Attribute {
	return &bgpls.Attribute{Sequence: sequence, HasSequence: true, Metric: metric, HasMetric: true}
}

// rig is one database with scripted peers, on a fake clock.
type rig struct {
	*DB
	t       testing.TB
	now     time.Time
	notices []Notice
}

func newRig(t testing.TB) *rig {
	r := &rig{t: t, now: time.Unix(1e9, 0), DB: New(Identity{ID: self, Fingerprint: 7, Epoch: 1}, Settings{
		LinkDownAdvertise: 2 * time.Second, PrefixDownAdvertise: 2 * time.Second, SelfReadvertiseDelay: 5 * time.Second,
		StaleTime: time.Minute, NLRIPerPeer: 1 << 30, NLRIPerOriginator: 1 << 30, Nodes: 1 << 30,
	})}
	r.Notify = func(n Notice) { r.notices = append(r.notices, n) }
	r.Settle(r.now)
	return r
}

func (r *rig) pass(d time.Duration) {
	end := r.now.Add(d)
	for next := r.Deadline(); !next.IsZero() && !next.After(end); next = r.Deadline() {
		r.now = later(r.now, next)
		r.Tick(r.now)
	}
	r.now = end
}

// selected returns the attribute that is chosen for an NLRI, or nil.
func (r *rig) selected(nlri *bgpls.NLRI) *bgpls.Attribute {
	for _, record := range r.Records(0, math.MaxInt) {
		if string(record.NLRI) == string(nlri.Append(nil)) {
			return r.parse(nlri.Type, record.Attribute)
		}
	}
	return nil
}

func (r *rig) parse(kind bgpls.NLRIType, wire []byte) *bgpls.Attribute {
	attribute, err := bgpls.ParseAttribute(kind, wire)
	if err != nil {
		r.t.Fatal(err)
	}
	return &attribute
}

func (r *rig) wantMetric(nlri *bgpls.NLRI, want uint32) {
	r.t.Helper()
	if got := r.selected(nlri); got == nil || got.Metric != want {
		r.t.Fatalf("selected %+v, want metric %d", got, want)
	}
}

func (r *rig) originate(nlri *bgpls.NLRI, attribute *bgpls.Attribute) {
	r.t.Helper()
	if err := r.Originate(r.now, nlri, attribute); err != nil {
		r.t.Fatal(err)
	}
}

type scripted struct {
	*rig
	id      PeerID
	session update.Session // as the peer sees it
	holds   map[string][]byte
}

func (r *rig) connect(id bgpls.NodeID, role Role) *scripted {
	address := id.RouterID.Addr()
	ours := update.Session{Local: self, Remote: id, ClusterID: self.RouterID, NextHop: self.RouterID.Addr(), SAFI: 80, MaxSize: 4096}
	theirs := update.Session{Local: id, Remote: self, ClusterID: id.RouterID, NextHop: address, SAFI: 80, MaxSize: 65535}
	peer := r.AddPeer(r.now, PeerInfo{Session: ours, Address: address, Role: role, Wake: func() {}})
	return &scripted{r, peer, theirs, map[string][]byte{}}
}

func (p *scripted) send(message []byte) error { return p.Receive(p.now, p.id, message[19:]) }

func (p *scripted) reach(nlri, attribute []byte) []byte {
	return p.session.AppendReach(nil, p.session.AppendAttributes(nil, "", attribute, attribute != nil), nlri)
}

func (p *scripted) must(message []byte) {
	p.t.Helper()
	if err := p.send(message); err != nil {
		p.t.Fatal(err)
	}
}

func (p *scripted) announce(nlri *bgpls.NLRI, attribute *bgpls.Attribute) {
	p.must(p.reach(nlri.Append(nil), attribute.Append(nlri.Type, nil)))
}

func (p *scripted) withdraw(nlri *bgpls.NLRI) { p.must(p.session.AppendUnreach(nil, nlri.Append(nil))) }
func (p *scripted) endOfRIB()                 { p.must(p.session.AppendEndOfRIB(nil)) }

// read takes all that the peer is owed, and returns the NLRI in the order they came.
func (p *scripted) read() (came []string) {
	for first := true; first || p.Peer(p.id).Owed > 0; first = false {
		for wire := p.Pull(p.id, nil, 1<<16); len(wire) > 0; {
			size := binary.BigEndian.Uint16(wire[16:])
			var m update.Message
			if err := m.Parse(&p.session, wire[19:size]); err != nil || m.TreatAsWithdraw != nil || size > 4096 {
				p.t.Fatalf("sent a bad UPDATE of %d octets: %v, %v", size, err, m.TreatAsWithdraw)
			}
			for _, nlri := range m.Reach {
				came, p.holds[string(nlri)] = append(came, string(nlri)), m.Attribute
			}
			for _, nlri := range m.Unreach {
				came = append(came, string(nlri))
				delete(p.holds, string(nlri))
			}
			wire = wire[size:]
		}
	}
	return came
}

// has returns the attribute that the peer holds from us, or nil.
func (p *scripted) has(nlri *bgpls.NLRI) *bgpls.Attribute {
	p.read()
	wire, held := p.holds[string(nlri.Append(nil))]
	if !held {
		return nil
	}
	return p.parse(nlri.Type, wire)
}
