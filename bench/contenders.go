package main

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/bgpspf/bgpspf/internal/lab"
)

const (
	ourName = "bgpspf"
	frrDir  = "/usr/lib/frr"
	// frrScratch is where each FRR daemon makes a directory that only a clean exit removes.
	frrScratch = "/var/tmp/frr"

	// announced covers the leaves' prefixes.
	announced = "10.0.0.0/9"
	// All spines share an AS, as RFC 7938 advises against path hunting.
	spineAS = 64999
)

// daemons are the processes of one contender, by node.
type daemons map[*lab.Node][]*lab.Process

func (d daemons) all() (all []*lab.Process) {
	for _, processes := range d {
		all = append(all, processes...)
	}
	return all
}

func (d daemons) spawn(n *lab.Node, program string, args ...string) error {
	p, err := n.Spawn(program, args...)
	if err == nil {
		d[n] = append(d[n], p)
	}
	return err
}

func (d daemons) kill() {
	for _, p := range d.all() {
		p.Kill()
		for _, program := range []string{"zebra", "bgpd", "isisd"} {
			os.RemoveAll(filepath.Join(frrScratch, fmt.Sprint(program, ".", p.PID())))
		}
	}
	clear(d)
}

// contender is a routing suite, set up for a Clos whose leaves announce their
// static kernel routes.
type contender struct {
	name     string
	programs []string
	// prepare is not timed, and start is.
	prepare func(*lab.Node) error
	start   func(context.Context, *lab.Fabric, daemons) error
	// rest outlasts the back-off that an event leaves behind.
	rest time.Duration
}

func (c contender) installed() error {
	for _, program := range c.programs {
		if _, err := exec.LookPath(program); err != nil {
			return fmt.Errorf("%s needs Debian's packages frr and bird2: %w", c.name, err)
		}
	}
	return nil
}

var contenders = []contender{
	{name: ourName, prepare: forgetState, start: startOurs, rest: 2100 * time.Millisecond},
	{name: "BIRD", programs: []string{"/usr/sbin/bird"}, prepare: configureBIRD, start: startBIRD, rest: 200 * time.Millisecond},
	frr("FRR BGP", "bgpd", frrBGP, 200*time.Millisecond),
	frr("FRR IS-IS", "isisd", frrISIS, 1100*time.Millisecond),
}

func isLeaf(n *lab.Node) bool { return strings.HasPrefix(n.Name, "leaf") }

func asOf(n *lab.Node) uint32 {
	if isLeaf(n) {
		return n.AS
	}
	return spineAS
}

const ourLeaf = `
[[prefix]]
import-protocol = "static"
`

func forgetState(n *lab.Node) error { return os.RemoveAll(n.StateDir()) }

func startOurs(_ context.Context, f *lab.Fabric, d daemons) error {
	for _, n := range f.Nodes {
		if err := n.Start(); err != nil {
			return err
		}
		d[n] = []*lab.Process{n.Daemon()}
	}
	return nil
}

func configureBIRD(n *lab.Node) error {
	export := "all"
	if isLeaf(n) {
		export = "where source = RTS_INHERIT"
	}
	text := fmt.Sprintf(`router id %v;
log stderr { warning, error, fatal };
protocol device {}
protocol kernel {
	learn;
	merge paths on;
	ipv4 { import where net ~ [ %s+ ]; export where source = RTS_BGP; };
}
template bgp fabric {
	local as %d;
	direct;
	check link on;
	hold time 9;
	connect delay time 1;
	connect retry time 1;
	error wait time 1, 1;
	ipv4 { import all; export %s; };
}
`, n.IPv4, announced, asOf(n), export)
	for _, p := range n.Ports {
		text += fmt.Sprintf("protocol bgp %s from fabric { neighbor %v as %d; }\n", p.Name, p.Peer.IPv4.Addr(), asOf(p.Peer.Node))
	}
	return os.WriteFile(filepath.Join(n.Dir, "bird.conf"), []byte(text), 0o600)
}

func startBIRD(_ context.Context, f *lab.Fabric, d daemons) error {
	for _, n := range f.Nodes {
		if err := d.spawn(n, "/usr/sbin/bird", "-f", "-c", "bird.conf", "-s", "bird.ctl"); err != nil {
			return err
		}
	}
	return nil
}

func frr(name, program string, configure func(*lab.Node) string, rest time.Duration) contender {
	zserv := func(n *lab.Node) string { return filepath.Join(n.Dir, "zserv") }
	spawn := func(d daemons, n *lab.Node, program string, more ...string) error {
		file := filepath.Join(n.Dir, program)
		// A daemon that changed its user would outlive a killed benchmark.
		return d.spawn(n, filepath.Join(frrDir, program), append(more, "-f", file+".conf", "-i", file+".pid", "-z", zserv(n),
			"--vty_socket", n.Dir, "-P", "0", "-F", "datacenter", "-u", "root", "-g", "frrvty")...)
	}
	return contender{
		name: name, programs: []string{filepath.Join(frrDir, "zebra"), filepath.Join(frrDir, program)}, rest: rest,
		prepare: func(n *lab.Node) error {
			os.Remove(zserv(n))
			if err := os.WriteFile(filepath.Join(n.Dir, "zebra.conf"), nil, 0o600); err != nil {
				return err
			}
			return os.WriteFile(filepath.Join(n.Dir, program+".conf"), []byte(configure(n)), 0o600)
		},
		start: func(ctx context.Context, f *lab.Fabric, d daemons) error {
			for _, n := range f.Nodes {
				if err := spawn(d, n, "zebra", "-s", "90000000"); err != nil { // the netlink buffer of Debian's package
					return err
				}
			}
			for _, n := range f.Nodes {
				// A daemon that finds no zebra waits a second before it tries again.
				for _, err := os.Stat(zserv(n)); err != nil; _, err = os.Stat(zserv(n)) {
					if _, err := coreShare(ctx, pollInterval, d[n]...); err != nil {
						return fmt.Errorf("waiting for zebra on %s: %w", n.Name, err)
					}
				}
				if err := spawn(d, n, program); err != nil {
					return err
				}
			}
			return nil
		},
	}
}

func frrBGP(n *lab.Node) string {
	text := fmt.Sprintf(`bgp as-path access-list own permit ^$
router bgp %d
 bgp router-id %v
 bgp bestpath as-path multipath-relax
 neighbor fabric peer-group
 neighbor fabric remote-as external
 neighbor fabric advertisement-interval 0
 neighbor fabric timers connect 1
`, asOf(n), n.IPv4)
	for _, p := range n.Ports {
		text += fmt.Sprintf(" neighbor %v peer-group fabric\n", p.Peer.IPv4.Addr())
	}
	if isLeaf(n) {
		text += " address-family ipv4 unicast\n  redistribute kernel\n  neighbor fabric filter-list own out\n"
	}
	return text
}

func frrISIS(n *lab.Node) string {
	id := n.IPv4.As4()
	text := fmt.Sprintf(`router isis fabric
 lsp-gen-interval 1
 spf-interval 1
 is-type level-2-only
 metric-style wide
 net 49.0001.0000.0000.%02x%02x.00
`, id[2], id[3])
	if isLeaf(n) {
		text += " set-overload-bit\n redistribute ipv4 kernel level-2\n"
	}
	for _, p := range n.Ports {
		text += "interface " + p.Name + `
 ip router isis fabric
 isis network point-to-point
 isis hello-interval 1
 isis csnp-interval 1
 isis psnp-interval 1
`
	}
	return text
}
