package fib

import (
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"maps"
	"net/netip"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/sirupsen/logrus"
	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/testenv"
)

func TestMain(m *testing.M) {
	// These tests mostly wait, so by default more run at once than there are cores.
	_ = flag.Set("test.parallel", "8")
	os.Exit(testenv.RunIsolated(m))
}

// mode is a kind of kernel.
type mode struct {
	name           string
	compat, inline bool
}

var (
	lean        = mode{name: "compat=0"}
	compat      = mode{name: "compat=1", compat: true}
	inline      = mode{name: "inline", compat: true, inline: true}
	objectModes = []mode{lean, compat}
	allModes    = []mode{lean, compat, inline}
)

// rig is an agent in a network namespace of its own, with ports p1, p2, ...
// whose far ends are q1, q2, ... It keeps a plain copy of the wanted state, and
// reads the kernel with iproute2.
type rig struct {
	testing.TB
	agent    *Agent
	settings Settings
	options  options
	program  string

	paths    map[Destination]PathChange
	pods     map[Destination]Pod
	routes   map[netip.Prefix]Destination
	unusable map[NextHop]bool
	noSource bool
}

func inModes(t *testing.T, modes []mode, ports int, test func(*rig)) {
	t.Parallel()
	for _, m := range modes {
		t.Run(m.name, func(t *testing.T) {
			t.Parallel()
			test(newRig(t, m, ports))
		})
	}
}

func newRig(t testing.TB, m mode, ports int) *rig {
	testenv.NeedIsolation(t)
	r := &rig{
		TB: t, program: testenv.Program(t, "ip", "iproute2"),
		settings: Settings{Table: unix.RT_TABLE_MAIN, Protocol: 80, Metric: 20, NexthopCompatMode: &m.compat},
		// No periodic scan: a test must pass on events alone. No cheap moves:
		// small tables are to be treated like large ones.
		options: options{inline: m.inline, eventBytes: defaultOptions.eventBytes, scanInterval: time.Hour, manyRewrites: defaultOptions.manyRewrites},
		paths:   map[Destination]PathChange{}, pods: map[Destination]Pod{},
		routes: map[netip.Prefix]Destination{}, unusable: map[NextHop]bool{},
	}
	runtime.LockOSThread() // never unlocked: the thread ends with the test
	r.must(unix.Unshare(unix.CLONE_NEWNET))
	r.must(os.WriteFile("/proc/sys/net/ipv6/conf/default/accept_dad", []byte("0"), 0))
	r.ip("link set lo up", "address add 192.0.2.1/32 dev lo", "address add 2001:db8:ffff::1/128 dev lo nodad")
	for port := 1; port <= ports; port++ {
		r.addPort(port)
	}
	t.Cleanup(func() {
		if r.agent != nil {
			r.must(r.agent.Close(false))
		}
	})
	return r
}

func (r *rig) addPort(port int) {
	r.ip(fmt.Sprintf("link add p%d index %d type veth peer name q%[1]d index %[3]d", port, 100+port, 200+port),
		fmt.Sprintf("link set p%d up", port), fmt.Sprintf("link set q%d up", port))
}

// hop is the neighbour on a port. All neighbours have one link-local address.
func hop(port int) NextHop {
	return NextHop{Interface: 100 + port, Gateway: netip.MustParseAddr("fe80::1")}
}

func via(ports ...int) []NextHop {
	var hops []NextHop
	for _, port := range ports {
		hops = append(hops, hop(port))
	}
	return hops
}

func prefix(text string) netip.Prefix { return netip.MustParsePrefix(text) }

// numbered returns the n-th prefix of a family.
func numbered(f family, n int) netip.Prefix {
	if f == ipv4 {
		return netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(n >> 16), byte(n >> 8), byte(n)}), 32)
	}
	return netip.PrefixFrom(netip.AddrFrom16([16]byte{0x20, 1, 0xd, 0xb8, 0, byte(n >> 16), byte(n >> 8), byte(n)}), 64)
}

// block attaches count prefixes of a family, numbered from first.
func block(d Destination, f family, first, count int) []RouteChange {
	changes := make([]RouteChange, count)
	for i := range changes {
		changes[i] = RouteChange{numbered(f, first+i), d}
	}
	return changes
}

// bothFamilies gives destinations 1 (IPv4) and 2 (IPv6) the same paths, and
// count prefixes each.
func bothFamilies(primary, backup []NextHop, count int) Update {
	return Update{
		Paths:  []PathChange{{1, primary, backup}, {2, primary, backup}},
		Routes: slices.Concat(block(1, ipv4, 0, count), block(2, ipv6, 0, count)),
	}
}

func quietLog() logrus.FieldLogger {
	log := logrus.New()
	log.SetOutput(io.Discard)
	return log
}

func (r *rig) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r *rig) run(commands []string, flags ...string) ([]byte, error) {
	command := exec.Command(r.program, append(flags, "-batch", "-")...)
	command.Stdin = strings.NewReader(strings.Join(commands, "\n") + "\n")
	return command.CombinedOutput()
}

func (r *rig) ip(commands ...string) string {
	r.Helper()
	out, err := r.run(commands)
	if err != nil {
		r.Fatalf("ip %q: %v: %s", commands, err, out)
	}
	return string(out)
}

// ip6 is for commands that name no address, and so no family.
func (r *rig) ip6(commands ...string) string {
	r.Helper()
	out, err := r.run(commands, "-6")
	if err != nil {
		r.Fatalf("ip -6 %q: %v: %s", commands, err, out)
	}
	return string(out)
}

func (r *rig) open() {
	r.Helper()
	var err error
	r.agent, err = open(r.settings, quietLog(), r.options)
	r.must(err)
}

// start opens the agent, and has it install an update.
func (r *rig) start(u Update) {
	r.Helper()
	r.open()
	r.apply(u)
	r.agree()
}

func (r *rig) remember(u Update) {
	for _, change := range u.Paths {
		r.paths[change.Destination] = change
	}
	for _, change := range u.Pods {
		r.pods[change.Destination] = change.Pod
	}
	for _, change := range u.Routes {
		if r.routes[change.Prefix] = change.Destination; change.Destination == 0 {
			delete(r.routes, change.Prefix)
		}
	}
}

func (r *rig) apply(u Update) {
	r.remember(u)
	r.agent.Apply(u, nil)
}

// write applies an update and waits for its callback.
func (r *rig) write(u Update) {
	r.Helper()
	r.remember(u)
	r.await(u)
}

func (r *rig) await(u Update) {
	r.Helper()
	done := make(chan struct{})
	r.agent.Apply(u, func(time.Time) { close(done) })
	select {
	case <-done:
	case <-time.After(testenv.Patience):
		r.Fatal("the update was never reported as done")
	}
}

func (r *rig) wholeState() Update {
	var u Update
	for _, d := range slices.Sorted(maps.Keys(r.paths)) {
		u.Paths, u.Pods = append(u.Paths, r.paths[d]), append(u.Pods, PodChange{d, r.pods[d]})
	}
	for _, p := range slices.SortedFunc(maps.Keys(r.routes), netip.Prefix.Compare) {
		u.Routes = append(u.Routes, RouteChange{p, r.routes[p]})
	}
	return u
}

func (r *rig) carrier(port int, up bool) {
	r.Helper()
	r.ip(fmt.Sprintf("link set q%d %s", port, map[bool]string{true: "up", false: "down"}[up]))
	r.unusable[hop(port)] = !up
}

// frozen runs something while the agent's goroutine cannot move.
func (r *rig) frozen(meanwhile func()) {
	r.settle()
	r.agent.mu.Lock()
	defer r.agent.mu.Unlock()
	meanwhile()
}

func (r *rig) eventually(check func() error) {
	r.Helper()
	testenv.Eventually(r, check)
}

func (r *rig) settle() Status {
	r.Helper()
	var s Status
	r.eventually(func() error {
		if s = r.agent.Status(); !s.Settled {
			return fmt.Errorf("not settled: %+v", s)
		}
		return nil
	})
	return s
}

// writes counts what a change makes the agent write, clearing up included.
func (r *rig) writes(u Update) (routes, nexthops uint64) {
	r.Helper()
	before := r.settle()
	r.apply(u)
	r.agree()
	after := r.settle()
	return after.RouteWrites - before.RouteWrites, after.NexthopWrites - before.NexthopWrites
}

// listed is a route or nexthop as "ip -json" prints it.
type listed struct {
	ID, NHID, Metric                           uint32
	Type, Dst, Dev, Gateway, Protocol, PrefSrc string
	Via                                        struct{ Host string }
	Nexthops, Group                            []listed
}

func (r *rig) list(arguments string) ([]listed, error) {
	out, err := exec.Command(r.program, strings.Fields("-json "+arguments)...).CombinedOutput()
	if strings.Contains(string(out), "table does not exist") {
		return nil, nil
	}
	var entries []listed
	if err != nil || json.Unmarshal(out, &entries) != nil {
		return nil, fmt.Errorf("ip %s: %s", arguments, out)
	}
	return entries, nil
}

// kernel describes our routes, one line each, sorted.
func (r *rig) kernel() ([]string, error) {
	objects, err := r.list("nexthop")
	if err != nil {
		return nil, err
	}
	byID := map[uint32]listed{}
	for _, object := range objects {
		byID[object.ID] = object
	}
	var lines []string
	for flag, everything := range map[string]string{"-4": "0.0.0.0/0", "-6": "::/0"} {
		routes, err := r.list(fmt.Sprintf("%s route show table %d proto %d", flag, r.settings.Table, r.settings.Protocol))
		if err != nil {
			return nil, err
		}
		for _, route := range routes {
			if address, err := netip.ParseAddr(route.Dst); err == nil {
				route.Dst = netip.PrefixFrom(address, address.BitLen()).String()
			}
			paths := route.Nexthops
			if route.NHID != 0 {
				paths = byID[route.NHID].Group
			} else if paths == nil && route.Type == "" {
				paths = []listed{route}
			}
			var hops []string
			for _, path := range paths {
				if path.ID != 0 {
					path = byID[path.ID]
				}
				hops = append(hops, path.Gateway+path.Via.Host+"%"+path.Dev)
			}
			lines = append(lines, line(strings.Replace(route.Dst, "default", everything, 1), route.Metric, route.Type+route.PrefSrc, hops))
		}
	}
	slices.Sort(lines)
	return lines, nil
}

func line(prefix string, metric uint32, extra string, hops []string) string {
	slices.Sort(hops)
	return fmt.Sprint(prefix, " ", metric, " ", extra, hops)
}

// expected is what kernel should return.
func (r *rig) expected() []string {
	var lines []string
	for _, p := range r.settings.Discard {
		lines = append(lines, line(p.String(), DiscardMetric, "unreachable", nil))
	}
	for p, d := range r.routes {
		source := ""
		if address := [...]netip.Addr{r.settings.SourceIPv4, r.settings.SourceIPv6}[familyOf(p.Addr())]; address.IsValid() && !r.noSource {
			source = address.String()
		}
		for extra, wanted := range [][]NextHop{r.paths[d].Primary, r.paths[d].Backup} {
			var hops []string
			for _, h := range wanted {
				if !r.unusable[h] {
					hops = append(hops, fmt.Sprintf("%s%%p%d", h.Gateway, h.Interface-100))
				}
			}
			if hops != nil && len(r.paths[d].Primary) > 0 {
				lines = append(lines, line(p.String(), r.settings.Metric+uint32(extra), source, hops))
			}
		}
	}
	slices.Sort(lines)
	return lines
}

func (r *rig) compare() error {
	have, err := r.kernel()
	want := r.expected()
	if err != nil || slices.Equal(have, want) {
		return err
	}
	only := func(in, notIn []string) []string {
		rest := slices.DeleteFunc(slices.Clone(in), func(l string) bool { _, found := slices.BinarySearch(notIn, l); return found })
		return rest[:min(len(rest), 6)]
	}
	return fmt.Errorf("the kernel has %d routes, want %d\nmissing: %q\nextra: %q", len(have), len(want), only(want, have), only(have, want))
}

// agree waits until the kernel holds exactly the wanted routes.
func (r *rig) agree() {
	r.Helper()
	r.eventually(func() error {
		if err := r.compare(); err != nil {
			return fmt.Errorf("%w\n%+v", err, r.agent.Status())
		}
		return nil
	})
}

// clean waits until the agent too finds nothing wrong, and returns its status.
func (r *rig) clean() Status {
	r.Helper()
	r.agree()
	r.eventually(func() error {
		differences, err := r.agent.Audit(r.Context())
		if s := r.agent.Status(); len(differences) > 0 || s.Failed > 0 {
			return fmt.Errorf("audit: %v; status: %+v", differences, s)
		}
		return err
	})
	return r.settle()
}

// objects returns the IDs of our groups and members.
func (r *rig) objects() (groups, members []uint32) {
	r.Helper()
	all, err := r.list(fmt.Sprint("nexthop list protocol ", r.settings.Protocol))
	r.must(err)
	for _, object := range all {
		if object.Group != nil {
			groups = append(groups, object.ID)
		} else {
			members = append(members, object.ID)
		}
	}
	return groups, members
}
