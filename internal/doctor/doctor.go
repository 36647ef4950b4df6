package doctor

import (
	"cmp"
	"fmt"
	"io/fs"
	"iter"
	"net/netip"
	"slices"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/fib"
	"github.com/bgpspf/bgpspf/internal/decision"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/topology"
	"github.com/bgpspf/bgpspf/spf"
)

// Evidence is the state of a daemon and its host.
type Evidence struct {
	Status     *api.Status
	Neighbors  []*api.Neighbor
	Links      []*api.Link
	Duplicates []string // identities that two nodes use, in words
	StaleNLRI  int
	Lacks      []lsdb.Lack
	Barred     []lsdb.Barred
	Reflectors []netip.Addr // configured or learned
	// Model is the LSDB. Examine reorders its prefixes.
	Model  *topology.Model
	Routes iter.Seq[decision.Route]

	// Kernel lists how the kernel departs from the routes, unless KernelError is set.
	Kernel      []fib.Difference
	KernelError error
	// HostRoutes are read only on a leaf with a view.
	HostRoutes []HostRoute
	// Sysctl is /proc/sys.
	Sysctl fs.FS
	// HasIPv4 holds the fabric ports that have an IPv4 address.
	HasIPv4 map[string]bool
}

// maxFindings bounds each check: one cause can have a million symptoms.
const maxFindings = 20

var checks = []struct {
	name string
	run  func(*examination)
	// kernel checks are left out where no routes are installed.
	kernel bool
	// racy checks compare things that were read at different moments.
	racy bool
}{
	{name: "start-up", run: checkStartUp},
	{name: "sessions", run: checkSessions},
	{name: "links", run: checkLinks},
	{name: "refusals", run: checkRefusals, racy: true},
	{name: "keys", run: checkKeys},
	{name: "mtu", run: checkMTUs},
	{name: "one-way", run: checkOneWay, racy: true},
	{name: "cabling", run: checkCabling, racy: true},
	{name: "valleys", run: checkValleys, racy: true},
	{name: "reflectors", run: checkReflectors, racy: true},
	{name: "router-id", run: checkRouterIDs},
	{name: "lsdb", run: checkLSDB, racy: true},
	{name: "routes", run: checkRoutes, racy: true},
	{name: "kernel", run: checkKernel, kernel: true, racy: true},
	{name: "view", run: checkView, kernel: true, racy: true},
	{name: "forwarding", run: checkForwarding, kernel: true},
	{name: "rp-filter", run: checkReversePath, kernel: true},
	{name: "ecmp-hash", run: checkHashing, kernel: true},
}

// examination is the state of one check.
type examination struct {
	*Evidence
	graph *spf.Graph
	names []string // of Model.Nodes
	self  spf.Node // 0 if the LSDB does not mention us

	findings []*api.Finding
	omitted  int
}

// Examine runs every check. It reports doubt if a change that was under way
// could explain a finding, so that fresh evidence may clear it.
func Examine(evidence *Evidence) (report *api.DoctorResponse, doubt bool) {
	report = &api.DoctorResponse{}
	graph, names := evidence.Model.Graph(), evidence.Model.Names()
	for _, check := range checks {
		if check.kernel && evidence.Status.Fib == nil {
			continue
		}
		e := examination{Evidence: evidence, graph: graph, names: names, self: graph.Find(evidence.Model.Self)}
		check.run(&e)
		if e.omitted > 0 {
			e.findings[maxFindings-1].Problem += fmt.Sprintf(" (and this check has %d more findings)", e.omitted)
		}
		for _, finding := range e.findings {
			finding.Check = check.name
		}
		doubt = doubt || check.racy && len(e.findings) > 0
		report.Checks = append(report.Checks, check.name)
		report.Findings = append(report.Findings, e.findings...)
	}
	slices.SortStableFunc(report.Findings, func(a, b *api.Finding) int { return cmp.Compare(b.Severity, a.Severity) })
	return report, doubt
}

const (
	warning = api.Severity_SEVERITY_WARNING
	fault   = api.Severity_SEVERITY_ERROR
)

// report adds a finding. Past the limit, an error takes a warning's place.
func (e *examination) report(severity api.Severity, problem, fix string) {
	finding := &api.Finding{Severity: severity, Problem: problem, Fix: fix}
	if len(e.findings) < maxFindings {
		e.findings = append(e.findings, finding)
		return
	}
	e.omitted++
	if i := slices.IndexFunc(e.findings, func(f *api.Finding) bool { return f.Severity < severity }); i >= 0 {
		e.findings[i] = finding
	}
}

// routes reports whether the fabric has any prefix of a family.
func (e *examination) routes(family bgpls.Families) bool {
	return slices.ContainsFunc(e.Model.Prefixes, func(p topology.Prefix) bool { return spf.FamilyOf(p.Prefix) == family })
}
