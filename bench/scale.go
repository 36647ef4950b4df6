package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/bench/internal/generator"
	"github.com/bgpspf/bgpspf/bench/internal/kernel"
	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/lab"
)

const (
	leafRole, spineRole = "leaf", "spine"
	prefixChanges       = 21
	// Of so many idle windows the dearest is left out, since it may hold the periodic dump.
	idleWindows = 5
	// memoryWait lets a daemon hand back what a load left over.
	memoryWait = 3 * time.Second
)

// switchTOML has the default SPF delays. Only the time after which a failure is
// forgotten is shorter, so that the next can follow sooner.
const switchTOML = `router-id = "%v"
[spf]
time-to-learn = "190ms"
hold-down = "200ms"
[[neighbor]]
address = "172.30.0.0/16"
reflector = true
`

// load is one daemon, and what is measured while it holds one table.
type load struct {
	family kernel.Family
	routes int
	runs   int
	compat bool // nexthop_compat_mode is 1
	extras bool // one prefix changes, the table is listed, and the daemon idles
}

func (b *bench) scale(ctx context.Context) (err error) {
	b.results.Scale, b.baselines = nil, map[baselineKey]kernel.Baseline{}
	for i, size := range b.sizes {
		loads := []load{{family: kernel.IPv4, routes: size.routes, runs: 1}, {family: kernel.IPv4, routes: size.routes, runs: 1, compat: true}, {family: kernel.IPv6, routes: size.routes, runs: 1}}
		if i == len(b.sizes)-1 {
			loads[0].runs, loads[0].extras = b.scaleRuns, true
			loads = append(loads, load{family: kernel.IPv4, routes: size.routes / 10, runs: b.scaleRuns, extras: true})
		}
		shape := generator.Shape(size.nodes)
		for _, role := range b.roles {
			root := shape.Leaf(0, 0)
			if role == spineRole {
				root = shape.Spine(0, 0)
			}
			model := generator.New(shape, root)
			for _, l := range loads {
				if !slices.Contains(b.families, string(l.family)) || l.routes < model.Nodes() {
					continue
				}
				if l.compat && !b.compat {
					continue
				}
				b.say("%d %s routes, %d nodes, as a %s, compat mode %t", l.routes, l.family, model.Nodes(), role, l.compat)
				result := ScaleResult{
					Role: role, Family: l.family, Routes: l.routes, Nodes: model.Nodes(), Ports: len(model.Neighbors()),
					Tenth: l.routes != size.routes, Compat: l.compat,
				}
				s := &stage{bench: b, load: l, model: model, result: &result}
				if failure := s.run(ctx); failure != nil {
					err = errors.Join(err, fmt.Errorf("%d %s routes as a %s: %w", l.routes, l.family, role, failure))
				}
				b.results.Scale = append(b.results.Scale, result)
			}
		}
	}
	return err
}

type baselineKey struct {
	family kernel.Family
	routes int
}

// stage is a real daemon with the generator around it.
type stage struct {
	*bench
	load   load
	model  *generator.Fabric
	result *ScaleResult

	fabric   *lab.Fabric
	node     *lab.Node
	socket   *kernel.Socket
	sessions []*generator.Session
	encoders []*generator.Encoder
	table    kernel.Table // with all links up
}

func reflectorID(i int) bgpls.NodeID {
	return bgpls.NodeID{AS: generator.AS, RouterID: 0xc0000201 + bgpls.RouterID(i)}
}

func (s *stage) run(ctx context.Context) (err error) {
	ctx, cancel := context.WithTimeout(ctx, time.Duration(3+s.load.runs/5)*s.limit)
	defer cancel()
	neighbors := s.model.Neighbors()
	spec := lab.Line("switch", "rest").Parallel(len(neighbors))
	spec.OneAS, spec.PinNeighbors = true, true
	spec.Nodes = []lab.NodeSpec{
		{Name: "switch", Management: true, TOML: fmt.Sprintf(switchTOML, generator.ID(s.model.Root).RouterID)},
		{Name: "rest", External: true},
		{Name: "reflector1", External: true, Management: true},
		{Name: "reflector2", External: true, Management: true},
	}
	if s.load.compat {
		// Compat mode has no pod groups. The daemon would begin to make them whenever
		// the observer switches the mode off to list the table.
		spec.Nodes[0].TOML += "[fib]\npod-groups = 0\n"
	}
	if s.fabric, err = s.build(ctx, spec); err != nil {
		return err
	}
	defer s.fabric.Close()
	s.node = s.fabric.Nodes[0]
	if s.socket, err = kernel.Open(s.node); err != nil {
		return err
	}
	defer func() {
		for _, session := range s.sessions {
			session.Close()
		}
		// Left to the namespace's end, this would hold up the next measurement.
		s.node.Kill()
		err = errors.Join(err, s.socket.SetCompatMode(false), s.socket.Flush(s.load.family))
		s.socket.Close()
	}()
	steps := []func(context.Context) error{s.measureKernel, s.coldLoad}
	if s.load.extras && !s.result.Tenth {
		steps = append(steps, s.idle, s.list)
	}
	steps = append(steps, s.countFlaps, s.failures)
	if s.load.extras {
		steps = append(steps, s.changePrefixes)
	}
	for _, step := range steps {
		if err := step(ctx); err != nil {
			return errors.Join(err, s.node.Crashed())
		}
	}
	return nil
}

func (s *stage) measureKernel(context.Context) (err error) {
	key := baselineKey{s.load.family, s.load.routes}
	if _, known := s.baselines[key]; !known {
		if s.baselines[key], err = s.socket.MeasureBaseline(key.family, key.routes, key.routes/s.model.Shape.Pods); err != nil {
			return err
		}
	}
	s.result.Kernel = s.baselines[key]
	return s.socket.SetCompatMode(s.load.compat)
}

// connect starts the daemon, and waits for its two sessions and all its links.
func (s *stage) connect(ctx context.Context) error {
	neighbors := s.model.Neighbors()
	for i, p := range s.node.Ports {
		neighbors[i].Port = p.Peer.Name
	}
	if err := errors.Join(generator.StartNeighbors(s.fabric.Node("rest"), neighbors), s.node.Start()); err != nil {
		return err
	}
	for i, reflector := range s.fabric.Nodes[2:] {
		session, err := generator.Dial(ctx, reflector, reflector.Management, s.node.Management, reflectorID(i))
		if err != nil {
			return err
		}
		session.Listen()
		s.sessions = append(s.sessions, session)
	}
	return s.waitForLinks(ctx)
}

func (s *stage) waitForLinks(ctx context.Context) error {
	_, err := waitForStatus(ctx, s.node, "all links are up", func(status *api.Status) bool {
		return status.GetCounters().GetLinksUp() == uint64(len(s.node.Ports))
	})
	return errors.Join(err, s.rest(ctx))
}

func (s *stage) rest(ctx context.Context) error {
	return errors.Join(waitForRest(ctx, s.node.Daemon()), s.fabric.WaitQuiet(ctx))
}

// sender encodes now what both reflectors send when the result is called.
func (s *stage) sender(encode func(*generator.Encoder) []byte) func() error {
	var messages [][]byte
	for _, e := range s.encoders {
		messages = append(messages, encode(e))
	}
	return func() error {
		var sending errgroup.Group
		for i, session := range s.sessions {
			sending.Go(func() error { return session.Send(messages[i]) })
		}
		return sending.Wait()
	}
}

func (s *stage) change(before, after kernel.Table) kernel.Change {
	return kernel.Change{Socket: s.socket, Family: s.load.family, Before: before, After: after}
}

func (s *stage) coldLoad(ctx context.Context) error {
	s.encoders = []*generator.Encoder{s.model.Encoder(reflectorID(0)), s.model.Encoder(reflectorID(1))}
	s.table = s.model.Table(s.load.routes, generator.Failure{})
	send := s.sender(func(e *generator.Encoder) []byte { return e.Database(s.load.family, s.load.routes) })
	if err := s.connect(ctx); err != nil {
		return err
	}
	took, err := kernel.Measure(ctx, s.limit, send, s.change(nil, s.table))
	if err := s.record(&s.result.ColdLoad, "cold load", took, err); err != nil {
		return err
	}
	s.say("the kernel alone: %s", formatDuration(s.result.Kernel.Install))
	status, err := waitForStatus(ctx, s.node, "it is ready", (*api.Status).GetReady)
	s.result.NLRI = int(status.GetCounters().GetNlri())
	return errors.Join(err, s.rest(ctx))
}

func (s *stage) idle(ctx context.Context) (err error) {
	r, daemon := s.result, s.node.Daemon()
	if err := sleep(ctx, min(memoryWait, s.idleTime)); err != nil {
		return err
	}
	var shares [idleWindows]float64
	for i := range shares {
		if shares[i], err = coreShare(ctx, s.idleTime, daemon); err == nil && i == 0 {
			r.Resident, err = memory(resident, daemon)
		}
		if err != nil {
			return err
		}
	}
	s.say("idle, by window: %.4f", shares)
	slices.Sort(shares[:])
	for _, share := range shares[:idleWindows-1] {
		r.IdleShare += share / (idleWindows - 1)
	}
	r.PeakResident, err = memory(peakResident, daemon)
	s.say("idle: %.2f%% of a core, %d bytes per NLRI, %d at the peak", 100*r.IdleShare, r.Resident/int64(r.NLRI), r.PeakResident/int64(r.NLRI))
	return err
}

// each passes on the messages of a stream until it ends.
func each[T any](stream grpc.ServerStreamingClient[T], err error, use func(*T)) error {
	for err == nil {
		var message *T
		if message, err = stream.Recv(); err == nil {
			use(message)
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

func (s *stage) list(ctx context.Context) error {
	start := time.Now()
	stream, err := s.node.API().ListRoutes(ctx, &api.ListRoutesRequest{OmitRepeats: true})
	err = each(stream, err, func(page *api.ListRoutesResponse) { s.result.Listed += len(page.GetRoutes()) })
	s.result.Listing = time.Since(start)
	if routed := len(slices.DeleteFunc(slices.Clone(s.table), func(p kernel.Ports) bool { return p == 0 })); err == nil && s.result.Listed != routed {
		err = fmt.Errorf("%d routes were listed, of %d", s.result.Listed, routed)
	}
	s.say("a client lists %d routes: %s", s.result.Listed, formatDuration(s.result.Listing))
	return err
}

func (s *stage) countFlaps(ctx context.Context) error {
	stream, err := s.node.API().ListLinks(ctx, &api.ListLinksRequest{})
	return each(stream, err, func(page *api.ListLinksResponse) {
		for _, l := range page.GetLinks() {
			if s.result.Flaps += int(l.GetFlaps()); l.GetBfd() == api.BfdState_BFD_STATE_UP {
				s.result.BFDSessions++
			}
		}
	})
}

// failures times each failure, followed by its repair.
func (s *stage) failures(ctx context.Context) error {
	for round := range s.load.runs {
		failures := s.model.Failures(round)
		if round == 0 {
			s.result.Events = make([]EventResult, 2*len(failures))
		}
		for i, failure := range failures {
			if err := s.failAndRepair(ctx, failure, &s.result.Events[2*i], &s.result.Events[2*i+1]); err != nil {
				return fmt.Errorf("%s: %w", failure.Name, err)
			}
		}
	}
	return nil
}

func (s *stage) failAndRepair(ctx context.Context, failure generator.Failure, failed, repaired *EventResult) error {
	announce := func(status bgpls.Status) func() error {
		s.model.NextVersion()
		return s.sender(func(e *generator.Encoder) []byte { return e.Links(failure, status) })
	}
	fail, repair := announce(bgpls.StatusUnreachable), announce(bgpls.StatusUp)
	place, cut := failure.CutPort()
	if tell := fail; cut {
		fail = func() error {
			var both errgroup.Group
			both.Go(tell)
			return errors.Join(s.node.Ports[place].Cut(), both.Wait())
		}
	}
	broken := s.model.Table(s.load.routes, failure)
	if err := s.event(ctx, failed, failure.Name, fail, s.table, broken); err != nil {
		return err
	}
	if cut {
		// The far end announces the link once hellos and BFD have found it again.
		if err := errors.Join(s.node.Ports[place].Restore(), s.waitForLinks(ctx)); err != nil {
			return err
		}
	}
	return s.event(ctx, repaired, failure.Name+", repair", repair, broken, s.table)
}

func (s *stage) event(ctx context.Context, result *EventResult, name string, cause func() error, before, after kernel.Table) error {
	*result = EventResult{Name: name, Timing: result.Timing}
	for i := range before {
		switch {
		case before[i] == after[i]:
		case before[i] == 0:
			result.Added++
		case after[i] == 0:
			result.Removed++
		default:
			result.Changed++
		}
	}
	took, err := kernel.Measure(ctx, s.limit, cause, s.change(before, after))
	if err := s.record(&result.Timing, name, took, err); err != nil {
		return err
	}
	return s.rest(ctx)
}

func (s *stage) changePrefixes(ctx context.Context) error {
	before, err := statusOf(ctx, s.node)
	if err != nil {
		return err
	}
	announcer := s.model.Shape.Leaf(1, 0)
	for range prefixChanges {
		old := s.table
		s.table = append(s.table, s.table[announcer])
		send := s.sender(func(e *generator.Encoder) []byte { return e.Prefix(announcer, s.load.family, len(old)) })
		if err := sleep(ctx, pollInterval); err != nil {
			return err
		}
		took, err := kernel.MeasureUnchecked(ctx, s.limit, send, s.change(old, s.table))
		if err != nil {
			return err
		}
		s.result.OnePrefix = append(s.result.OnePrefix, Run{Took: took})
	}
	if wrong, err := s.socket.Differences(s.load.family, s.table); err != nil || len(wrong) > 0 {
		return errors.Join(err, fmt.Errorf("%d routes are wrong after changes of prefixes", len(wrong)))
	}
	after, err := statusOf(ctx, s.node)
	s.result.PrefixDijkstras = int(after.GetCounters().GetSpfRuns() - before.GetCounters().GetSpfRuns())
	s.say("one prefix: %s, %d runs of Dijkstra", s.result.OnePrefix, s.result.PrefixDijkstras)
	return err
}
