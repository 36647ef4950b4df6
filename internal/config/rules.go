package config

import (
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	toml "github.com/pelletier/go-toml/v2/unstable"
)

// checkNode looks for contradictions between keys, and fills in the defaults
// that depend on other keys.
func (r *reader) checkNode(root *value) {
	r.checkPlace(root)
	r.checkBGP(root.child("bgp"))
	r.checkView(root)
	r.checkSPF(root.child("spf"))
	r.checkAPI(root.child("api"))
	r.checkHTTP(root.child("http"))
	r.checkFIB(root.child("fib"))
	r.checkEngineering(root)
	r.checkASWithAPoint(root)

	firstLines := map[string]int{}
	for i, table := range r.neighborTables {
		neighbor := &r.config.Neighbors[i]
		if !table.has("hold-time") {
			neighbor.HoldTime = r.config.BGP.HoldTime
		}
		if root.sound("as") {
			r.checkReflection(neighbor, table)
		}
		if table.refused {
			continue
		}
		r.checkAttachment(neighbor, table)
		r.checkASWithAPoint(table)
		address, line := neighbor.Address.String(), table.lineOf("address")
		if neighbor.Range.IsValid() {
			address = neighbor.Range.String()
		}
		if first, seen := firstLines[address]; seen {
			r.problems.add(line, "%s already has the [[neighbor]] on line %d; merge the two", address, first)
		} else {
			firstLines[address] = line
		}
	}
	r.checkLimits(root.child("limits"))
}

// checkASWithAPoint points out 65001.0, which is what a spreadsheet makes of 65001.
func (r *reader) checkASWithAPoint(table *value) {
	if as := table.child("as"); as != nil && as.kind == toml.Float && strings.HasSuffix(as.text, ".0") && table.sound("as") {
		r.warnings.add(as.line, "%s is taken as a dotted AS number, not as %s; remove the point, or put it in quotes", as.text, strings.TrimSuffix(as.text, ".0"))
	}
}

func (r *reader) checkBGP(table *value) {
	c := r.config
	hasReflector := c.BGP.LearnReflectors || slices.ContainsFunc(c.Neighbors, func(n Neighbor) bool { return n.Reflector })
	switch {
	case !table.has("peering") && hasReflector:
		c.BGP.Peering = PeerReflectors
	case c.BGP.Peering == PeerReflectors && len(c.Neighbors) == 0 && !hasReflector:
		r.problems.add(table.lineOf("peering"), `peering = "reflector" needs a [[neighbor]] with reflector = true; add one, or remove this line`)
	}
	if c.BGP.EndOfRIBLimit > 0 && !c.BGP.WaitForEndOfRIB && table.sound("wait-for-end-of-rib") {
		r.warnings.add(table.lineOf("end-of-rib-limit"), "end-of-rib-limit has no effect without wait-for-end-of-rib = true")
	}
	if c.BGP.ClusterID == c.RouterID {
		c.BGP.ClusterID = netip.Addr{}
	}
	if c.Log.Level == "warning" {
		c.Log.Level = "warn"
	}
}

func (r *reader) checkSPF(table *value) {
	if spf := r.config.SPF; spf.HoldDown <= spf.TimeToLearn && table.sound("hold-down", "time-to-learn") {
		r.problems.add(table.lineOf("hold-down", "time-to-learn"), "hold-down (%v) must be longer than time-to-learn (%v), by RFC 8405; raise hold-down", spf.HoldDown, spf.TimeToLearn)
	}
}

func (r *reader) checkAPI(table *value) {
	api := r.config.API
	switch {
	case !table.sound("listen", "tls-cert", "tls-key", "client-ca", "insecure"):
	case (api.TLSCert == "") != (api.TLSKey == ""):
		r.problems.add(table.lineOf("tls-cert", "tls-key"), "tls-cert and tls-key go together; add the other one")
	case api.ClientCA != "" && api.TLSCert == "":
		r.problems.add(table.lineOf("client-ca"), "client-ca needs TLS; add tls-cert and tls-key")
	case api.ClientCA != "" && api.Insecure:
		r.problems.add(table.lineOf("insecure"), "insecure = true contradicts client-ca; remove one")
	case api.ClientCA == "" && !api.Insecure && !isLocal(api.Listen):
		r.problems.add(table.lineOf("listen"), "anyone who reaches %s could change routes; set tls-cert, tls-key and client-ca, or listen on 127.0.0.1, or set insecure = true", api.Listen)
	}
	if overlap(api.Listen, r.bgpListen()) {
		r.problems.add(table.lineOf("listen"), "the API and BGP both listen on port %d; change one", r.config.BGP.ListenPort)
	}
}

func (r *reader) checkHTTP(table *value) {
	switch http := r.config.HTTP; {
	case !table.sound("listen"):
	case http.Web && http.Listen == "":
		r.problems.add(table.lineOf("web"), `web = true needs an address; add listen = "127.0.0.1:8080"`)
	case overlap(http.Listen, r.config.API.Listen), overlap(http.Listen, r.bgpListen()):
		r.problems.add(table.lineOf("listen"), "%s is taken by the API or by BGP; choose another port", http.Listen)
	}
}

func (r *reader) bgpListen() string { return ":" + strconv.Itoa(int(r.config.BGP.ListenPort)) }

// isLocal reports whether only this machine can reach a listening address.
func isLocal(listen string) bool {
	address, _ := netip.ParseAddrPort(listen)
	return address.Addr().IsLoopback() || strings.HasPrefix(listen, unixScheme) || strings.HasPrefix(listen, "localhost:")
}

// overlap reports whether two listeners would claim the same TCP port.
func overlap(a, b string) bool {
	hostA, portA, errA := net.SplitHostPort(a)
	hostB, portB, errB := net.SplitHostPort(b)
	everywhere := func(host string) bool { return host == "" || host == "0.0.0.0" || host == "::" }
	return errA == nil && errB == nil && portA == portB && portA != "0" &&
		(hostA == hostB || everywhere(hostA) || everywhere(hostB))
}

func (r *reader) checkFIB(table *value) {
	const localTable = 255
	fib := r.config.FIB
	if fib.Table == localTable {
		r.problems.add(table.lineOf("table"), "table 255 is the kernel's table of local addresses; use 254, the main table")
	}
	for name, number := range protocolNames {
		if number == fib.Protocol {
			r.warnings.add(table.lineOf("protocol"), "protocol %d is known as %q: bgpspf removes routes of its number that it did not compute, whoever added them", number, name)
		}
	}
	if !fib.Enabled && len(fib.Discard) > 0 {
		r.warnings.add(table.lineOf("discard"), "discard has no effect with enabled = false")
	}
	for _, source := range r.imports {
		if source.Protocol == fib.Protocol {
			r.problems.add(source.line, "import-protocol %d would announce the fabric's routes back into it, since that is our own [fib] protocol; give two daemons on one machine different numbers", fib.Protocol)
		}
	}
}

func (r *reader) checkReflection(n *Neighbor, table *value) {
	line := table.lineOf("route-reflector-client")
	switch ownAS := r.config.AS; {
	case !n.RouteReflectorClient || !table.sound("as"):
	case n.Reflector:
		r.problems.add(line, "a peer cannot be both our reflector and our client; on the reflector keep route-reflector-client, and on its clients keep reflector")
	case ownAS == 0:
		r.problems.add(line, "route-reflector-client is for IBGP, so this node's AS cannot be a derived one; set as at the top of the file")
	case n.AS != 0 && n.AS != ownAS:
		r.problems.add(line, "route-reflector-client is for IBGP, but AS %d is not our AS %d; remove it, since EBGP peers are sent everything anyway", n.AS, ownAS)
	}
	if n.Reflector && table.sound("families") && !slices.Contains(n.Families, FamilyLSSPF) {
		r.problems.add(table.lineOf("families"), "a reflector needs the family %q; add it, or remove reflector = true", FamilyLSSPF)
	}
}

// checkAttachment covers the keys that say how a neighbour is reached.
func (r *reader) checkAttachment(n *Neighbor, table *value) {
	remote := n.Address
	if n.Range.IsValid() {
		remote = n.Range.Addr()
	}
	switch local := n.LocalAddress; {
	case !local.IsValid():
	case local.Is4() != remote.Is4():
		r.problems.add(table.lineOf("local-address"), "local-address and address must both be IPv4 or both IPv6")
	case local == n.Address && !local.IsLoopback():
		r.problems.add(table.lineOf("local-address"), "local-address is the neighbour's address; give one of this node's")
	}

	key := "bfd"
	if !n.BFD {
		key = "remote-link-id"
	}
	zone := n.Address.Zone()
	_, onFabricPort := r.config.LinkFor(zone)
	switch {
	case !n.BFD && n.RemoteLinkID == 0:
	case n.Range.IsValid():
		r.problems.add(table.lineOf(key), "%s needs one address, not a prefix; give that neighbour its own [[neighbor]]", key)
	case len(r.config.Links) == 0, zone != "" && !onFabricPort:
		r.problems.add(table.lineOf(key), "%s is for a neighbour on a fabric port; add a [[link]] for its interface, or remove this line", key)
	}
}
