package doctor

import (
	"fmt"
	"io/fs"
	"slices"
	"strconv"
	"strings"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/bgpls"
)

// sysctl returns a setting, or -1 if this kernel does not have it. Keys are
// written with slashes because a port's name may hold a dot.
func (e *examination) sysctl(key string) int {
	content, err := fs.ReadFile(e.Sysctl, key)
	if err != nil {
		return -1
	}
	value, err := strconv.Atoi(strings.TrimSpace(string(content)))
	if err != nil {
		return -1
	}
	return value
}

func setSysctl(assignments ...string) string {
	return "sysctl -w " + strings.Join(assignments, " ") + ", and keep it in /etc/sysctl.d"
}

func (e *examination) workingPorts() []string {
	var ports []string
	for _, l := range e.Links {
		if l.Usable() && !slices.Contains(ports, l.Port) {
			ports = append(ports, l.Port)
		}
	}
	return ports
}

func checkForwarding(e *examination) {
	ports := e.workingPorts()
	if len(ports) == 0 {
		return
	}
	// Without transit it hurts only if there are hosts behind this node.
	severity := fault
	if e.Status.Role == "leaf" || e.Status.Drain == api.DrainState_DRAIN_STATE_DRAINED || len(ports) == 1 {
		severity = warning
	}
	if e.routes(bgpls.IPv6) && e.sysctl("net/ipv6/conf/all/forwarding") == 0 {
		e.report(severity, "IPv6 forwarding is off, so packets for other nodes are dropped", setSysctl("net/ipv6/conf/all/forwarding=1"))
	}
	if !e.routes(bgpls.IPv4) {
		return
	}
	var closed, assignments []string
	for _, port := range ports {
		if key := "net/ipv4/conf/" + port + "/forwarding"; e.sysctl(key) == 0 {
			closed, assignments = append(closed, port), append(assignments, key+"=1")
		}
	}
	if e.sysctl("net/ipv4/ip_forward") == 0 {
		assignments = []string{"net/ipv4/ip_forward=1"}
	}
	if len(closed) > 0 {
		e.report(severity, "IPv4 forwarding is off on "+strings.Join(closed, ", ")+", so packets for other nodes are dropped", setSysctl(assignments...))
	}
}

func checkReversePath(e *examination) {
	const strict, loose = 1, 2
	if !e.routes(bgpls.IPv4) {
		return
	}
	everywhere := e.sysctl("net/ipv4/conf/all/rp_filter")
	var filtered []string
	assignments := []string{"net/ipv4/conf/all/rp_filter=0"}
	for _, port := range e.workingPorts() {
		key := "net/ipv4/conf/" + port + "/rp_filter"
		// On a port with no IPv4 address the kernel's loose mode is strict too.
		if mode := max(everywhere, e.sysctl(key)); mode == strict || mode == loose && !e.HasIPv4[port] {
			filtered, assignments = append(filtered, port), append(assignments, key+"=0")
		}
	}
	if len(filtered) > 0 {
		e.report(warning, "reverse-path filtering on "+strings.Join(filtered, ", ")+" drops packets whose way back differs, as it does during a drain or a repair",
			setSysctl(assignments...))
	}
}

func checkHashing(e *examination) {
	const (
		layer3, custom = 0, 3
		portFields     = 0x0c30 // source and destination port, outer or inner
	)
	if len(e.workingPorts()) < 2 {
		return
	}
	for _, family := range []bgpls.Families{bgpls.IPv4, bgpls.IPv6} {
		prefix := "net/ipv4/fib_multipath_hash_"
		if family == bgpls.IPv6 {
			prefix = "net/ipv6/fib_multipath_hash_"
		}
		policy := e.sysctl(prefix + "policy")
		if e.routes(family) && (policy == layer3 || policy == custom && e.sysctl(prefix+"fields")&portFields == 0) {
			e.report(warning, fmt.Sprintf("%s ECMP does not hash on ports, so the flows between two hosts may all take one path", family), setSysctl(prefix+"policy=1"))
		}
	}
}
