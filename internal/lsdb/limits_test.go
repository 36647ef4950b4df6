package lsdb

import (
	"math"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/update"
)

func linkBetween(from, to bgpls.NodeID) *bgpls.NLRI {
	return &bgpls.NLRI{
		Type: bgpls.LinkNLRI, Protocol: bgpls.Direct, Local: from, Remote: to,
		Link: bgpls.LinkDescriptor{HasIDs: true, LocalID: 1, Families: bgpls.IPv4},
	}
}

func bulky(sequence uint64, number int) *bgpls.Attribute {
	attribute := metric(sequence, uint32(number))
	attribute.Private = []bgpls.PrivateTLV{{Type: 65100, Data: make([]byte, 30_000)}}
	return attribute
}

func (r *rig) limit(change func(*Settings)) {
	settings := r.settings
	change(&settings)
	r.Configure(settings)
}

func (r *rig) wantRefetches(want ...PeerID) {
	r.t.Helper()
	if got, _ := r.TakeRefetches(); !slices.Equal(got, want) {
		r.t.Fatalf("asking peers %v again, want %v; lacking %v", got, want, r.Lacks())
	}
}

func TestLimitsOnCountsAreExact(t *testing.T) {
	r := newRig(t)
	r.settings.Nodes, r.settings.NLRIPerOriginator, r.settings.NLRIPerPeer = 3, 2, 5
	from := r.connect(node(2), Role{})
	for i := range 3 {
		from.announce(prefixOf(node(10), numbered(i)), metric(1, 1))
		from.announce(prefixOf(node(11+uint32(i)), numbered(i)), metric(1, 1))
	}
	if counts := r.Counts(); counts.Prefixes != 4 || counts.Notices[OverLimit] != 2 {
		t.Fatalf("counts = %+v", counts)
	}
	from.announce(prefixOf(node(11), numbered(8)), metric(1, 1))
	from.announce(prefixOf(node(11), numbered(8)), metric(2, 2))
	last := prefixOf(node(12), numbered(9))
	if from.announce(last, metric(1, 1)); r.selected(last) != nil || r.Counts().Prefixes != 5 {
		t.Fatalf("the sixth NLRI was taken: %+v", r.Counts())
	}
}

var limitCases = []struct {
	name, key string
	limit     func(s *Settings, times int)
	flood     func(p *scripted, i int)
}{
	{"one originator", "nlri-per-originator", func(s *Settings, times int) { s.NLRIPerOriginator = 1000 * times }, floodPrefix},
	{"one peer", "nlri-per-peer", func(s *Settings, times int) { s.NLRIPerPeer = 1000 * times }, floodPrefix},
	{"many prefixes", "database-bytes", func(s *Settings, times int) { s.Bytes = 300_000 * times }, floodPrefix},
	{"nodes", "nodes", func(s *Settings, times int) { s.Nodes = 1000 * times }, func(p *scripted, i int) {
		p.announce(nodeOf(node(100+uint32(i))), metric(1, 0))
	}},
	{"huge attributes", "database-bytes", func(s *Settings, times int) { s.Bytes = 2_000_000 * times * times }, func(p *scripted, i int) {
		if i%10 == 0 {
			p.announce(prefixOf(node(9), numbered(i)), bulky(1, i))
		}
	}},
}

const floodSize = 3000

func floodPrefix(p *scripted, i int) { p.announce(prefixOf(node(9), numbered(i)), metric(1, 1)) }

func TestAFloodIsRefusedAndTheFabricsOwnNewsAreNot(t *testing.T) {
	for _, c := range limitCases {
		t.Run(c.name, func(t *testing.T) {
			r := newRig(t)
			r.limit(func(s *Settings) { c.limit(s, 1) })
			relay := r.connect(node(2), Role{})
			relay.announce(linkBetween(node(2), node(3)), metric(1, 1))
			relay.announce(linkBetween(node(3), node(2)), metric(1, 1))
			for i := range floodSize {
				c.flood(relay, i)
			}
			if lacks := r.Lacks(); len(lacks) != 1 || !strings.Contains(lacks[0].Reason, "limits."+c.key) || lacks[0].Refused != r.Counts().Notices[OverLimit] {
				t.Fatalf("lacking %+v", lacks)
			}
			if counts := r.Counts(); counts.Total() > 1300 || counts.Bytes > forVersions.above(r.settings.Bytes) {
				t.Fatalf("holding %+v", counts)
			}

			// A changed link, a new prefix, and a new node come the same way as the flood.
			for _, nlri := range []*bgpls.NLRI{
				linkBetween(node(3), node(2)), prefixOf(node(3), "192.0.2.0/24"), linkBetween(node(3), node(4)), prefixOf(node(4), "192.0.2.0/24"),
			} {
				relay.announce(nlri, metric(2, 77))
				r.wantMetric(nlri, 77)
			}
			r.originate(prefixOf(self, "198.51.100.0/24"), metric(0, 78))
		})
	}
}

func TestRefusedNLRIAreFetchedAgainOnlyOnceThereIsRoom(t *testing.T) {
	for _, c := range limitCases {
		t.Run(c.name, func(t *testing.T) {
			r := newRig(t)
			r.limit(func(s *Settings) { c.limit(s, 1) })
			flooder, other := r.connect(node(2), Role{}), r.connect(node(3), Role{})
			other.announce(nodeOf(node(3)), metric(1, 0))
			flood := func() Counts {
				for i := range floodSize {
					c.flood(flooder, i)
				}
				return r.Counts()
			}
			if first, second := flood(), flood(); first.Total() != second.Total() {
				t.Fatalf("the same flood again made %d NLRI of %d", second.Total(), first.Total())
			}
			r.pass(time.Hour)
			r.wantRefetches()

			r.limit(func(s *Settings) { c.limit(s, 4) })
			r.pass(roomInterval)
			r.wantRefetches(flooder.id)
			flood()
			if r.pass(time.Hour); len(r.Lacks()) > 0 || !r.Deadline().IsZero() {
				t.Fatalf("lacking %v, with work at %v", r.Lacks(), r.Deadline())
			}

			r.RemovePeer(r.now, flooder.id, 0)
			r.RemovePeer(r.now, other.id, 0)
			r.pass(time.Hour)
			if r.TakeChanges(nil, math.MaxInt); r.Counts().Bytes != 0 {
				t.Errorf("an empty database counts %d bytes", r.Counts().Bytes)
			}
		})
	}
}

func TestAskingAgainSlowsDownWhileItDoesNotHelp(t *testing.T) {
	r := newRig(t)
	r.limit(func(s *Settings) { s.NLRIPerOriginator = 1 })
	p, asked := r.connect(node(2), Role{}), 0
	for range 600 {
		first := prefixOf(node(2), numbered(1))
		p.announce(first, metric(1, 1))
		p.announce(prefixOf(node(2), numbered(2)), metric(1, 1))
		p.withdraw(first)
		r.pass(time.Second)
		peers, _ := r.TakeRefetches()
		asked += len(peers)
	}
	if asked < 15 || asked > 25 {
		t.Errorf("asked %d times in ten minutes", asked)
	}
}

func TestANodeThatCameBeforeItsLinkIsFetchedAgain(t *testing.T) {
	r := newRig(t)
	r.limit(func(s *Settings) { s.Nodes = 16 })
	p := r.connect(node(2), Role{})
	for i := range uint32(20) {
		p.announce(nodeOf(node(2+i)), metric(1, 0))
	}
	r.pass(time.Minute)
	r.wantRefetches()
	p.announce(linkBetween(node(2), node(21)), metric(1, 1))
	r.pass(roomInterval)
	r.wantRefetches(p.id)
	if p.announce(nodeOf(node(21)), metric(1, 0)); r.selected(nodeOf(node(21))) == nil {
		t.Error("the node is still refused")
	}
}

func TestNoWayToGrowPassesTheLimitOnBytes(t *testing.T) {
	const limit = 2 << 20
	for name, flood := range map[string]func(p *scripted, i int){
		"versions that swell": func(p *scripted, i int) {
			if nlri := prefixOf(node(2), numbered(i%500)); i < 500 {
				p.announce(nlri, metric(1, 1))
			} else if i < 1000 {
				p.announce(nlri, bulky(2, i))
			}
		},
		"versions that stop sharing": func(p *scripted, i int) {
			p.announce(prefixOf(node(2), numbered(i%10_000)), metric(uint64(i), uint32(i/10_000*i)))
		},
		"NLRI in our name": func(p *scripted, i int) { p.announce(prefixOf(self, numbered(i)), metric(1, 1)) },
		"long NLRI": func(p *scripted, i int) {
			p.must(p.reach(append([]byte{3, 132, 4, 0, byte(i >> 8), byte(i)}, make([]byte, 1022)...), nil))
		},
		"a view": func(p *scripted, i int) {
			p.SetLeaf(true, true)
			route := ViewRoute{Prefix: netip.MustParsePrefix(numbered(i)), Upstream: node(2)}
			// It ends the session, which this peer does not heed.
			_ = p.send(p.reach(route.appendNLRI(nil), metric(1, 1).Append(bgpls.IPv4PrefixNLRI, nil)))
		},
	} {
		r := newRig(t)
		r.limit(func(s *Settings) { s.Bytes = limit })
		p := r.connect(node(2), Role{})
		for i := range 20_000 {
			flood(p, i)
		}
		if counts := r.Counts(); counts.Bytes > limit+limit/4 || counts.Notices[OverLimit] == 0 {
			t.Errorf("%s: %+v", name, counts)
		}
	}
}

func TestOurOwnRefusedNLRIAreOriginatedAgain(t *testing.T) {
	r := newRig(t)
	r.limit(func(s *Settings) { s.NLRIPerOriginator = 1 })
	r.originate(prefixOf(self, numbered(1)), metric(0, 1))
	if r.Originate(r.now, prefixOf(self, numbered(2)), metric(0, 1)) == nil || len(r.Lacks()) != 1 {
		t.Fatalf("lacking %v", r.Lacks())
	}
	r.limit(func(s *Settings) { s.NLRIPerOriginator = 2 })
	r.pass(roomInterval)
	if _, own := r.TakeRefetches(); !own {
		t.Error("nothing asks for them")
	}
}

func TestAPageOfBulkyRecordsIsShort(t *testing.T) {
	r := newRig(t)
	p := r.connect(node(2), Role{})
	for i := range 100 {
		p.announce(prefixOf(node(2), numbered(i)), bulky(1, 0))
	}
	if page := r.Records(0, 100); len(page) == 0 || len(page) > 50 {
		t.Errorf("%d records of 30 kB in one page", len(page))
	}
}

func prefixList(all ...string) []netip.Prefix {
	list := []netip.Prefix{}
	for _, prefix := range all {
		list = append(list, netip.MustParsePrefix(prefix))
	}
	return list
}

func TestAPeerOriginatesOnlyWhatItMay(t *testing.T) {
	for _, id := range []bgpls.NodeID{node(2), {AS: self.AS, RouterID: 2}} {
		r := newRig(t)
		leaf, other := r.connect(id, Role{Client: true}), r.connect(node(3), Role{})
		r.LimitOrigins(r.now, leaf.id, prefixList("10.1.0.0/16", "2001:db8::/32"))
		for prefix, allowed := range map[string]bool{"10.1.0.0/16": true, "10.1.2.3/32": true, "10.0.0.0/8": false, "10.2.0.0/24": false, "0.0.0.0/0": false} {
			// Another node's name does not help it.
			for _, originator := range []bgpls.NodeID{id, node(7)} {
				nlri := prefixOf(originator, prefix)
				if leaf.announce(nlri, metric(1, 1)); (r.selected(nlri) != nil) != allowed || (other.has(nlri) != nil) != allowed {
					t.Errorf("%v from %v: allowed should be %t", nlri, id, allowed)
				}
			}
		}
		if r.Counts().Notices[NotPermitted] != 6 || len(r.Barred()) != 6 || len(r.Lacks()) != 0 {
			t.Errorf("%+v, barred %v", r.Counts(), r.Barred())
		}

		// What it relays is not its own: take the path from a session of its own.
		relayed := prefixOf(node(8), "10.8.0.0/24")
		upstream := update.Session{Local: node(8), Remote: id, NextHop: id.RouterID.Addr(), SAFI: 80, MaxSize: 4096}
		inbound := update.Session{Local: id, Remote: node(8), SAFI: 80, MaxSize: 4096}
		var m update.Message
		attribute := metric(1, 5).Append(relayed.Type, nil)
		if err := m.Parse(&inbound, upstream.AppendReach(nil, upstream.AppendAttributes(nil, "", attribute, true), relayed.Append(nil))[19:]); err != nil {
			t.Fatal(err)
		}
		leaf.must(leaf.session.AppendReach(nil, leaf.session.AppendAttributes(nil, update.Path(m.Path), attribute, true), relayed.Append(nil)))
		r.wantMetric(relayed, 5)
	}
}

func TestABarredPrefixThatAnotherNodeLetsInIsRoutedAndReported(t *testing.T) {
	r := newRig(t)
	leaf, other := r.connect(node(2), Role{}), r.connect(node(3), Role{})
	r.LimitOrigins(r.now, leaf.id, prefixList())
	nlri := prefixOf(node(2), "10.2.0.0/24")
	other.announce(nlri, metric(1, 1))
	leaf.announce(nlri, metric(1, 1))
	r.wantMetric(nlri, 1)
	if barred := r.Barred(); len(barred) != 1 || !barred[0].Leaks {
		t.Errorf("barred %+v", barred)
	}
	if leaf.withdraw(nlri); len(r.Barred()) != 0 {
		t.Errorf("barred %+v after its withdrawal", r.Barred())
	}
}

func TestAChangedOriginLimitAppliesToWhatWasSentBefore(t *testing.T) {
	r := newRig(t)
	leaf := r.connect(node(2), Role{})
	kept, lost := prefixOf(node(2), "10.1.0.0/24"), prefixOf(node(2), "10.2.0.0/24")
	leaf.announce(kept, metric(1, 1))
	leaf.announce(lost, metric(1, 1))
	for range 2 {
		r.LimitOrigins(r.now, leaf.id, prefixList("10.1.0.0/16"))
	}
	r.wantRefetches()
	if r.wantMetric(kept, 1); r.selected(lost) != nil {
		t.Error("a prefix that is now barred stays")
	}
	r.LimitOrigins(r.now, leaf.id, nil)
	r.wantRefetches(leaf.id)
}
