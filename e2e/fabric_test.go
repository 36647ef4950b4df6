package e2e

import (
	"context"
	"errors"
	"io"
	"net/netip"
	"os"
	"strings"
	"testing"

	"google.golang.org/grpc"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

// logLines is how much of each daemon's log a failed test prints.
const logLines = 40

// fabric is a lab whose errors end the test.
type fabric struct {
	*lab.Fabric
	t testing.TB
}

// converged builds a fabric, starts it, and waits until it has converged.
func converged(t testing.TB, spec lab.Spec) fabric {
	t.Helper()
	f := built(t, spec)
	f.start()
	f.converge()
	return f
}

// built builds a fabric and starts nothing. When the test ends the fabric is
// removed, and a daemon that crashed or raced fails the test.
func built(t testing.TB, spec lab.Spec) fabric {
	t.Helper()
	testenv.NeedIsolation(t)
	// Unlike t.TempDir, this can be entered by peers that drop their privileges.
	dir, err := os.MkdirTemp("", "lab") //nolint:usetesting // see above
	must(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	must(t, os.Chmod(dir, 0o755))
	l, err := lab.Build(t.Context(), spec, lab.Options{Binary: executable, Dir: dir})
	must(t, err)
	f := fabric{l, t}
	t.Cleanup(f.finish)
	return f
}

func (f fabric) finish() {
	logs := make([]string, len(f.Nodes))
	for i, n := range f.Nodes {
		logs[i] = n.LogTail(logLines)
		if err := n.Crashed(); err != nil {
			f.t.Error(err)
		}
		for _, sign := range []string{"WARNING: DATA RACE", "\npanic: ", "\nfatal error: "} {
			if _, report, found := strings.Cut(n.Log(), sign); found {
				f.t.Errorf("%s: %s%s", n.Name, sign, report[:min(len(report), 6000)])
			}
		}
	}
	f.Close()
	for i, n := range f.Nodes {
		if f.t.Failed() && logs[i] != "" {
			f.t.Logf("the log of %s ends:\n%s", n.Name, logs[i])
		}
	}
}

func (f fabric) start() {
	f.t.Helper()
	must(f.t, f.StartDaemons(f.t.Context()))
}

// converge waits until all daemons are ready and all kernels equal the model.
func (f fabric) converge() {
	f.t.Helper()
	must(f.t, f.WaitConverged(patient(f.t)))
}

// pingAll pings between all switches that run a daemon, in both families.
func (f fabric) pingAll() {
	f.t.Helper()
	var running []*lab.Node
	for _, n := range f.Switches() {
		if n.Running() {
			running = append(running, n)
		}
	}
	_, err := lab.PingAll(patient(f.t), running...)
	must(f.t, err)
}

// awaitPing is for routes and addresses that converge does not wait for.
func (f fabric) awaitPing(from string, to netip.Addr) {
	f.t.Helper()
	testenv.Eventually(f.t, func() error { return f.Node(from).Ping(patient(f.t), to) })
}

// stream starts a packet stream, and returns once all its flows pass.
func (f fabric) stream(from, to string) *lab.Stream {
	f.t.Helper()
	s, err := f.Node(from).StreamTo(f.Node(to), lab.StreamOptions{})
	must(f.t, err)
	f.t.Cleanup(func() { s.Stop() })
	must(f.t, s.WaitFlowing(patient(f.t)))
	return s
}

// cli runs a bgpspf command in a node, and returns its output.
func (f fabric) cli(node string, args ...string) string {
	f.t.Helper()
	output, err := f.Node(node).CLI(patient(f.t), args...)
	must(f.t, err)
	return output
}

// via returns the neighbours in a kernel's best route to a prefix; nil if none.
func (f fabric) via(node, prefix string) []string {
	f.t.Helper()
	routes, err := f.Node(node).RoutesTo(netip.MustParsePrefix(prefix))
	must(f.t, err)
	if len(routes) == 0 {
		return nil
	}
	return routes[0].Via()
}

func (f fabric) status(node string) *api.Status {
	f.t.Helper()
	answer, err := f.Node(node).API().GetStatus(patient(f.t), new(api.GetStatusRequest), grpc.WaitForReady(true))
	must(f.t, err)
	return answer.GetStatus()
}

func (f fabric) neighbors(node string) []*api.Neighbor {
	f.t.Helper()
	return list(f.t, f.Node(node).API().ListNeighbors, new(api.ListNeighborsRequest), (*api.ListNeighborsResponse).GetNeighbors)
}

func (f fabric) links(node string) []*api.Link {
	f.t.Helper()
	return list(f.t, f.Node(node).API().ListLinks, new(api.ListLinksRequest), (*api.ListLinksResponse).GetLinks)
}

func (f fabric) lsdb(node string) []*api.LsdbEntry {
	f.t.Helper()
	return list(f.t, f.Node(node).API().ListLsdb, new(api.ListLsdbRequest), (*api.ListLsdbResponse).GetEntries)
}

// list gathers the rows of a List method, once the daemon listens.
func list[Request, Chunk, Row any](
	t testing.TB,
	method func(context.Context, *Request, ...grpc.CallOption) (grpc.ServerStreamingClient[Chunk], error),
	request *Request, rowsOf func(*Chunk) []Row,
) []Row {
	t.Helper()
	stream, err := method(patient(t), request, grpc.WaitForReady(true))
	must(t, err)
	var rows []Row
	for {
		chunk, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return rows
		}
		must(t, err)
		rows = append(rows, rowsOf(chunk)...)
	}
}

// patient returns a context that bounds one wait.
func patient(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	t.Cleanup(cancel)
	return ctx
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// announce returns prefixes of metric 0.
func announce(prefixes ...string) []lab.Prefix {
	all := make([]lab.Prefix, len(prefixes))
	for i, prefix := range prefixes {
		all[i].Prefix = netip.MustParsePrefix(prefix)
	}
	return all
}
