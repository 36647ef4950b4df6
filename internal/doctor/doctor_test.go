package doctor

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/fib"
	"github.com/bgpspf/bgpspf/internal/decision"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/te"
	"github.com/bgpspf/bgpspf/internal/topology"
)

// patient is node "a" of the healthy line b - a - c.
type patient struct {
	Evidence
	routes []decision.Route
	sysctl fstest.MapFS
}

func (p *patient) set(key, value string) { p.sysctl[key] = &fstest.MapFile{Data: []byte(value + "\n")} }

func healthy() *patient {
	p := &patient{sysctl: fstest.MapFS{}}
	p.Sysctl = p.sysctl
	p.Status = &api.Status{Ready: true, Fib: &api.FibStatus{}}
	p.Model = &topology.Model{}
	for i, name := range []string{"a", "b", "c"} {
		id := bgpls.NodeID{AS: uint32(i + 1), RouterID: bgpls.RouterID(i + 1)}
		p.Model.Nodes = append(p.Model.Nodes, topology.Node{ID: id, Name: name, Announced: true})
		if i == 0 {
			p.Model.Self = id
			continue
		}
		port, node := fmt.Sprint("eth", i), &api.Node{Asn: id.AS, RouterId: id.RouterID.String(), Name: name}
		ends := bgpls.LinkDescriptor{HasIDs: true, LocalID: uint32(i), RemoteID: uint32(i), Families: bgpls.IPv4 | bgpls.IPv6}
		p.Model.Links = append(p.Model.Links, topology.Link{To: i, Port: port, Descriptor: ends, Metric: 1}, topology.Link{From: i, Port: port, Descriptor: ends, Metric: 1})
		p.Links = append(p.Links, &api.Link{Port: port, Status: api.LinkStatus_LINK_STATUS_UP, Neighbor: node, Mtu: 9000, NeighborMtu: 9000})
		p.Neighbors = append(p.Neighbors, &api.Neighbor{Node: node, State: api.SessionState_SESSION_STATE_ESTABLISHED})
		prefix := netip.MustParsePrefix([]string{1: "::/0", 2: "10.0.0.0/8"}[i])
		p.Model.Prefixes = append(p.Model.Prefixes, topology.Prefix{Prefix: prefix, Node: i})
		p.routes = append(p.routes, decision.Route{Prefix: prefix, Metric: 1, NextHops: []decision.NextHop{{Neighbor: id}}})
	}
	p.Links = append(p.Links, &api.Link{Port: "eth9", Status: api.LinkStatus_LINK_STATUS_NO_CARRIER})
	p.set("net/ipv4/ip_forward", "1")
	return p
}

func (p *patient) examine() []*api.Finding {
	p.Routes = slices.Values(p.routes)
	report, _ := Examine(&p.Evidence)
	return report.Findings
}

func TestEachFaultIsFoundAlone(t *testing.T) {
	spare := func(status api.LinkStatus) func(*patient) {
		return func(p *patient) { p.Links[2].Status, p.Links[2].Flaps = status, 1 }
	}
	for _, c := range []struct {
		check    string
		severity api.Severity
		mentions string
		harm     func(*patient)
	}{
		{"start-up", warning, "not ready", func(p *patient) { p.Status.Ready = false }},
		{"sessions", warning, "bad password", func(p *patient) { p.Neighbors[0].State, p.Neighbors[0].Problem = 0, "bad password" }},
		{"sessions", warning, "gobgp neighbor 192.0.2.2 enable", func(p *patient) {
			p.Neighbors[0].State, p.Neighbors[0].Address = api.SessionState_SESSION_STATE_DISABLED, "192.0.2.2"
		}},
		{"links", warning, "show neighbors", func(p *patient) {
			p.Links[2].Status, p.Links[2].Problem = api.LinkStatus_LINK_STATUS_DOWN, "no BGP-LS-SPF session"
		}},
		{"sessions", fault, "[limits]", func(p *patient) { p.Lacks = []lsdb.Lack{{Refused: 3}} }},
		{"sessions", warning, "may-originate does not allow", func(p *patient) { p.Barred = []lsdb.Barred{{}} }},
		{"sessions", fault, "another path", func(p *patient) { p.Barred = []lsdb.Barred{{Leaks: true}} }},
		{"links", warning, "eth9 has no carrier", spare(api.LinkStatus_LINK_STATUS_NO_CARRIER)},
		{"links", warning, "flaps", spare(api.LinkStatus_LINK_STATUS_DAMPED)},
		{"refusals", warning, "eth9 (unknown-key)", func(p *patient) {
			p.Links[2].Status, p.Links[2].Refusal = api.LinkStatus_LINK_STATUS_NO_NEIGHBOR, "unknown-key"
		}},
		{"keys", warning, `remove "none"`, func(p *patient) { p.Status.Keys = []string{"0a", "none"} }},
		{"keys", warning, "key is 0b, and ours is 0a", func(p *patient) { p.Status.Keys, p.Links[0].Key = []string{"0a", "0b"}, "0b" }},
		{"keys", warning, "has key 0b", func(p *patient) {
			p.Status.Keys, p.Neighbors[0].Key, p.Neighbors[0].Families = []string{"0a", "0b"}, "0b", []string{"ls-spf"}
		}},
		{"mtu", warning, "ip link set eth1 mtu 1500", func(p *patient) { p.Links[0].NeighborMtu = 1500 }},
		{"one-way", warning, "one way only", spare(api.LinkStatus_LINK_STATUS_ONE_WAY)},
		{"one-way", warning, "b announces a link on x to c", func(p *patient) {
			p.Model.Links = append(p.Model.Links, topology.Link{From: 1, To: 2, Port: "x", Descriptor: p.Model.Links[0].Descriptor})
		}},
		{"router-id", fault, "twins", func(p *patient) { p.Duplicates = []string{"twins"} }},
		{"router-id", warning, "b and d share", func(p *patient) {
			p.Model.Nodes = append(p.Model.Nodes, topology.Node{ID: bgpls.NodeID{AS: 9, RouterID: 2}, Name: "d", Announced: true})
		}},
		{"lsdb", fault, "to b, but none is up", func(p *patient) { p.Links = p.Links[1:] }},
		{"lsdb", fault, "not in the LSDB", func(p *patient) {
			p.Links[2].Status, p.Links[2].Neighbor = api.LinkStatus_LINK_STATUS_UP, &api.Node{Asn: 9, RouterId: "9.9.9.9"}
		}},
		{"routes", fault, "no route to ::/0", func(p *patient) { p.routes = p.routes[1:] }},
		{"routes", fault, "gives none", func(p *patient) { p.Model.Prefixes[0].Down = true }},
		{"routes", fault, "metric 7", func(p *patient) { p.routes[0].Metric = 7 }},
		{"routes", fault, "via c, but", func(p *patient) { p.routes[0].NextHops = p.routes[1].NextHops }},
		{"kernel", fault, "missing", func(p *patient) { p.Kernel = []fib.Difference{{Problem: "missing"}} }},
		{"kernel", fault, "no dump", func(p *patient) { p.KernelError = errors.New("no dump") }},
		{"forwarding", fault, "eth2/forwarding=1", func(p *patient) { p.set("net/ipv4/conf/eth2/forwarding", "0") }},
		{"forwarding", warning, "IPv6", func(p *patient) { p.Status.Role = "leaf"; p.set("net/ipv6/conf/all/forwarding", "0") }},
		{"rp-filter", warning, "on eth1, eth2 drops", func(p *patient) { p.set("net/ipv4/conf/all/rp_filter", "1") }},
		{"rp-filter", warning, "on eth2 drops", func(p *patient) {
			p.HasIPv4 = map[string]bool{"eth1": true}
			p.set("net/ipv4/conf/all/rp_filter", "2")
		}},
		{"ecmp-hash", warning, "ipv6/fib_multipath_hash_policy=1", func(p *patient) { p.set("net/ipv6/fib_multipath_hash_policy", "0") }},
		{"ecmp-hash", warning, "ipv4/fib_multipath_hash_policy=1", func(p *patient) {
			p.set("net/ipv4/fib_multipath_hash_policy", "3")
			p.set("net/ipv4/fib_multipath_hash_fields", "7")
		}},
	} {
		p := healthy()
		c.harm(p)
		found := p.examine()
		if len(found) != 1 || found[0].Check != c.check || found[0].Severity != c.severity || found[0].Fix == "" ||
			!strings.Contains(found[0].Problem+found[0].Fix, c.mentions) {
			t.Errorf("want one %v of %s with %q, got %v", c.severity, c.check, c.mentions, found)
		}
	}
}

func TestNothingIsFoundInAHealthyNode(t *testing.T) {
	p := healthy()
	// What a dead node has left behind is not a one-way link.
	p.Model.Nodes = append(p.Model.Nodes, topology.Node{ID: bgpls.NodeID{AS: 9, RouterID: 9}, Announced: true})
	p.Model.Links = append(p.Model.Links, topology.Link{From: 3, To: 1, Descriptor: p.Model.Links[0].Descriptor})
	if found := p.examine(); len(found) > 0 {
		t.Error(found)
	}
}

func TestFindingsAreBoundedAndKeepErrors(t *testing.T) {
	p := healthy()
	for range 100 {
		p.Neighbors = append(p.Neighbors, &api.Neighbor{})
	}
	p.Lacks = []lsdb.Lack{{Refused: 1}}
	found := p.examine()
	if len(found) != maxFindings || found[0].Severity != fault || !strings.Contains(found[maxFindings-1].Problem, "81 more") {
		t.Error(found)
	}
}

func TestEngineeredRoutesAreHeldToTheirOwnRules(t *testing.T) {
	for name, engineer := range map[string]func(p *patient, route *decision.Route){
		"variance": func(p *patient, route *decision.Route) {
			p.Model.Nodes[0].TE = &te.Settings{Variance: 2}
			route.NextHops = append(route.NextHops, p.routes[0].NextHops...)
		},
		"detour": func(p *patient, route *decision.Route) {
			p.Model.Nodes[0].TE, p.Model.Nodes[1].TE = &te.Settings{Guided: true}, &te.Settings{Guided: true}
			p.Model.Prefixes[1].Intent = &te.Intent{Guide: te.Guide{Avoid: 1}}
			route.Metric, route.NextHops = 3, p.routes[0].NextHops
		},
		"discard": func(p *patient, route *decision.Route) {
			p.Model.Nodes[0].TE = &te.Settings{Guided: true}
			p.Model.Prefixes[1].Intent = &te.Intent{Guide: te.Guide{Avoid: 1, Strict: true}}
			route.NextHops = nil
		},
	} {
		// A triangle: a reaches c directly at 2 over a coloured link, or through b at 3.
		p := healthy()
		links, across := p.Model.Links, p.Model.Links[0].Descriptor
		links[0].Metric, links[2].Metric, links[2].TE.Colors, p.routes[0].Metric, p.routes[1].Metric = 2, 2, 1, 2, 2
		p.Model.Links = append(p.Model.Links, topology.Link{From: 1, To: 2, Descriptor: across, Metric: 1}, topology.Link{From: 2, To: 1, Descriptor: across, Metric: 9})
		plain := p.routes[1]
		engineer(p, &p.routes[1])
		if found := p.examine(); len(found) > 0 {
			t.Errorf("%s: %v", name, found)
		}
		p.routes[1] = plain
		if found := p.examine(); len(found) != 1 || found[0].Check != "routes" {
			t.Errorf("%s: the plain route gave %v", name, found)
		}
	}
}
