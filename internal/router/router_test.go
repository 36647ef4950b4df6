package router

import (
	"errors"
	"math"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/port"
	"github.com/bgpspf/bgpspf/internal/prefixes"
	"github.com/bgpspf/bgpspf/internal/update"
)

// Whole fabrics of routers are tested in package sim; these are the cases that it does not build.

var (
	here  = bgpls.NodeID{AS: 65001, RouterID: 1}
	there = bgpls.NodeID{AS: 65002, RouterID: 2}
)

type rig struct {
	*Router
	t   *testing.T
	now time.Time
}

func newRig(t *testing.T, edit func(*config.Config)) *rig {
	c := config.Default()
	c.BGP.Peering, c.Links = config.PeerPerLink, []config.Link{config.DefaultLink("eth*")}
	edit(c)
	now := time.Unix(1e9, 0)
	return &rig{New(now, Start{Identity: lsdb.Identity{ID: here, Fingerprint: 1, Epoch: 1}, Config: c, Report: func(Event) {}}), t, now}
}

func (r *rig) pass(d time.Duration) {
	end := r.now.Add(d)
	for next := r.Deadline(); !next.IsZero() && !next.After(end); next = r.Deadline() {
		if next.After(r.now) {
			r.now = next
		}
		r.Tick(r.now)
	}
	r.now = end
}

func addresses(all ...string) (parsed []netip.Prefix) {
	for _, address := range all {
		parsed = append(parsed, netip.MustParsePrefix(address))
	}
	return parsed
}

func (r *rig) plug(own, theirs []netip.Prefix) {
	r.SetPorts(r.now, []port.Port{{
		Name: "eth0", Index: 3, ID: 7, Carrier: true, LinkLocal: netip.MustParseAddr("fe80::1"), Addresses: own, Config: config.DefaultLink("eth*"),
		Neighbors: []port.Neighbor{{ID: there, LinkID: 9, LinkLocal: netip.MustParseAddr("fe80::2"), Addresses: theirs, Usable: true}},
	}})
}

func (r *rig) connect() lsdb.PeerID {
	id, err := r.SessionUp(r.now, Session{
		Remote: there, LocalAddress: netip.MustParseAddr("fe80::1%eth0"), RemoteAddress: netip.MustParseAddr("fe80::2%eth0"),
		Discovered: true, MaxSize: 4096, Wake: func() {},
	})
	if err != nil {
		r.t.Fatal(err)
	}
	return id
}

func (r *rig) wantLink(reason string) {
	r.t.Helper()
	if l := r.Links()[0]; l.Reason != reason || l.Up != (reason == "") || l.Up != (len(r.Adjacencies()) > 0) {
		r.t.Fatalf("link = %+v, want reason %q", l, reason)
	}
}

func TestALinkCanWaitForEndOfRIB(t *testing.T) {
	for _, limit := range []time.Duration{0, time.Minute} {
		r := newRig(t, func(c *config.Config) { c.BGP.WaitForEndOfRIB, c.BGP.EndOfRIBLimit = true, limit })
		r.plug(nil, nil)
		r.wantLink("no BGP-LS-SPF session")
		id := r.connect()
		r.pass(59 * time.Second)
		r.wantLink("waiting for End-of-RIB")
		r.pass(time.Hour)
		if limit == 0 {
			r.wantLink("waiting for End-of-RIB")
			if err := r.Receive(r.now, id, [][]byte{(&update.Session{SAFI: 80}).AppendEndOfRIB(nil)[19:]}); err != nil {
				t.Fatal(err)
			}
		}
		r.wantLink("")
	}
}

func TestOnlyASessionPerNeighbourMayBeAwayForAMoment(t *testing.T) {
	for peering, atOnce := range map[config.Peering]string{config.PeerPerLink: "no BGP-LS-SPF session", config.PeerPerNeighbor: ""} {
		r := newRig(t, func(c *config.Config) { c.BGP.Peering = peering })
		r.plug(nil, nil)
		r.SessionDown(r.now, r.connect(), false)
		r.wantLink(atOnce)
		r.pass(6 * time.Second)
		r.wantLink("no BGP-LS-SPF session")
	}
}

func TestALinkIsNumberedOnlyWhereBothEndsShareASubnet(t *testing.T) {
	r := newRig(t, func(*config.Config) {})
	r.plug(addresses("10.0.1.0/31", "10.0.0.0/31", "2001:db8:1::1/64"), addresses("10.0.0.1/31", "10.0.1.1/31", "2001:db8:2::1/64"))
	r.connect()

	var got []bgpls.LinkDescriptor
	for _, adjacency := range r.Adjacencies() {
		got = append(got, adjacency.Descriptor)
	}
	want := []bgpls.LinkDescriptor{
		{LocalIPv4: netip.MustParseAddr("10.0.0.0"), RemoteIPv4: netip.MustParseAddr("10.0.0.1")},
		{HasIDs: true, LocalID: 7, RemoteID: 9, Families: bgpls.IPv6},
	}
	if !slices.Equal(got, want) {
		t.Fatalf("descriptors = %+v", got)
	}
}

func TestAProgramsPrefixOverridesTheConfiguredOneUntilWithdrawn(t *testing.T) {
	r := newRig(t, func(*config.Config) {})
	prefix := netip.MustParsePrefix("192.0.2.0/24")
	wantMetric := func(err error, want uint32) {
		t.Helper()
		records := r.DB.Records(0, math.MaxInt)
		attribute, _ := bgpls.ParseAttribute(bgpls.IPv4PrefixNLRI, records[len(records)-1].Attribute)
		if err != nil || attribute.Metric != want || attribute.Status != bgpls.StatusUp {
			t.Fatalf("announced %+v (%v), want metric %d", attribute, err, want)
		}
	}

	r.SetPrefixes(r.now, []prefixes.Entry{{Prefix: prefix, Metric: 1}})
	wantMetric(r.AddPrefix(r.now, prefixes.Entry{Prefix: prefix, Metric: 2}), 2)
	r.SetPrefixes(r.now, []prefixes.Entry{{Prefix: prefix, Metric: 3}})
	wantMetric(nil, 2)
	wantMetric(r.WithdrawPrefix(r.now, prefix), 3)
	if err := r.WithdrawPrefix(r.now, prefix); !errors.Is(err, ErrNotFound) {
		t.Fatalf("withdrawing a configured prefix gave %v", err)
	}
}

func TestLeavingWithdrawsEverything(t *testing.T) {
	r := newRig(t, func(*config.Config) {})
	r.SetPrefixes(r.now, []prefixes.Entry{{Prefix: netip.MustParsePrefix("::/0")}})
	r.plug(nil, nil)
	r.connect()
	r.Leave(r.now)
	r.pass(5 * time.Second)
	if r.Stage() != Stopped || r.DB.Counts().Total() != 0 {
		t.Fatalf("stage %v, with %+v", r.Stage(), r.DB.Counts())
	}
}
