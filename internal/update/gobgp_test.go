package update

import (
	"net/netip"
	"slices"
	"strings"
	"testing"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"github.com/bgpspf/bgpspf/bgpls"
)

func parseWithGoBGP(t *testing.T, message []byte) *bgp.BGPUpdate {
	t.Helper()
	parsed, err := bgp.ParseBGPMessage(message)
	if err != nil {
		t.Fatalf("GoBGP refuses %x: %v", message, err)
	}
	return parsed.Body.(*bgp.BGPUpdate)
}

func attributeOf[T bgp.PathAttributeInterface](t *testing.T, u *bgp.BGPUpdate) (found T) {
	t.Helper()
	for _, a := range u.PathAttributes {
		if found, ok := a.(T); ok {
			return found
		}
	}
	t.Fatalf("no %T among %v", found, u.PathAttributes)
	return found
}

func TestGoBGPReadsWhatWeWrite(t *testing.T) {
	link := bgpls.NLRI{Type: bgpls.LinkNLRI, Protocol: bgpls.Direct, Local: leaf, Remote: spine,
		Link: bgpls.LinkDescriptor{HasIDs: true, LocalID: 7, RemoteID: 9}}
	link.AddIGPRouterIDs()
	attribute := bgpls.Attribute{Metric: 70000, HasMetric: true, Name: "eth0", Sequence: 1, HasSequence: true}
	attribute.ShortenMetric()
	p := learn(t, internal, origin+"5002 03fe 02 ff"+strings.Repeat("fa56ea00", 255)+"800a 04 00000002 c063 01 aa")

	for _, s := range []Session{internal, external, narrow} {
		for _, nextHop := range []string{"192.0.2.2", "2001:db8::2", "fe80::2"} {
			s.SAFI, s.NextHop = bgpls.SAFILS, netip.MustParseAddr(nextHop)
			u := parseWithGoBGP(t, s.AppendReach(nil, s.AppendAttributes(nil, p, attribute.Append(link.Type, nil), true), link.Append(nil)))

			reach := attributeOf[*bgp.PathAttributeMpReachNLRI](t, u)
			if reach.Nexthop.String() != nextHop && reach.LinkLocalNexthop.String() != nextHop {
				t.Errorf("next hops %v and %v, want %s", reach.Nexthop, reach.LinkLocalNexthop, nextHop)
			}
			remote := reach.Value[0].(*bgp.LsAddrPrefix).NLRI.(*bgp.LsLinkNLRI).RemoteNodeDesc.(*bgp.LsTLVNodeDescriptor).Extract()
			if remote.Asn != spine.AS || remote.IGPRouterID != "192.0.2.2" || remote.BGPRouterID.String() != "192.0.2.2" {
				t.Errorf("remote node %+v", remote)
			}
			if got := attributeOf[*bgp.PathAttributeLs](t, u).Extract().Link; *got.IGPMetric != 70000 || *got.Name != "eth0" {
				t.Errorf("metric %d, name %q", *got.IGPMetric, *got.Name)
			}
			if flags := attributeOf[*bgp.PathAttributeUnknown](t, u).Flags; flags&bgp.BGP_ATTR_FLAG_PARTIAL == 0 {
				t.Errorf("the unknown attribute has flags %v", flags)
			}
			checkPathWithGoBGP(t, s, u)
		}
	}
}

func checkPathWithGoBGP(t *testing.T, s Session, u *bgp.BGPUpdate) {
	t.Helper()
	want := slices.Repeat([]uint32{4200000000}, 255)
	if s.Internal() {
		originator, clusters := attributeOf[*bgp.PathAttributeOriginatorId](t, u).Value, attributeOf[*bgp.PathAttributeClusterList](t, u).Value
		if originator.String() != "192.0.2.3" || len(clusters) != 2 || clusters[0].String() != "192.0.2.2" {
			t.Errorf("originator %v, clusters %v", originator, clusters)
		}
	} else {
		want = slices.Insert(want, 0, spine.AS)
	}
	var got []uint32
	if s.TwoOctetAS {
		for _, segment := range attributeOf[*bgp.PathAttributeAs4Path](t, u).Value {
			got = append(got, segment.GetAS()...)
		}
	} else {
		for _, segment := range attributeOf[*bgp.PathAttributeAsPath](t, u).Value {
			got = append(got, segment.GetAS()...)
		}
	}
	if !slices.Equal(got, want) {
		t.Errorf("AS path %v, want %v", got, want)
	}
}

func TestEndOfRIBAndWithdrawalAgreeWithGoBGP(t *testing.T) {
	s := Session{Local: spine, Remote: leaf, SAFI: bgpls.SAFILS}
	if end, family := parseWithGoBGP(t, s.AppendEndOfRIB(nil)).IsEndOfRib(); !end || family != bgp.RF_LS {
		t.Errorf("GoBGP sees End-of-RIB %v for %v", end, family)
	}
	theirs, err := bgp.NewEndOfRib(bgp.RF_LS).Serialize()
	if err != nil || !mustParse(t, s, theirs[headerLen:]).EndOfRIB {
		t.Errorf("%x is not taken as End-of-RIB (%v)", theirs, err)
	}
	u := parseWithGoBGP(t, s.AppendUnreach(nil, unhex(nodeNLRI+nodeNLRI)))
	if withdrawn := attributeOf[*bgp.PathAttributeMpUnreachNLRI](t, u).Value; len(withdrawn) != 2 {
		t.Errorf("GoBGP sees %v withdrawn", withdrawn)
	}
}
