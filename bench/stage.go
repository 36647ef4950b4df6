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

// Of so many idle windows the dearest is left out, since it holds the periodic dump.
// Together they outlast the two minutes between the collections that Go forces.
const idleWindows = 26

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

// stage is a real daemon with the generator around it.
type stage struct {
	*bench
	load   load
	model  *generator.Fabric
	result ScaleResult

	fabric   *lab.Fabric
	node     *lab.Node
	socket   *kernel.Socket
	sessions []*generator.Session
	encoders []*generator.Encoder
	whole    kernel.Table // with all links up
	table    kernel.Table // as the kernel must have it now
}

func reflectorID(i int) bgpls.NodeID {
	return bgpls.NodeID{AS: generator.AS, RouterID: 0xc0000201 + bgpls.RouterID(i)}
}

type step func(context.Context) error

func (b *bench) newStage(l load, model *generator.Fabric, role string) *stage {
	return &stage{bench: b, load: l, model: model, result: ScaleResult{
		Role: role, Family: l.family, Routes: l.routes, Nodes: model.Nodes(), Ports: len(model.Neighbors()),
		Tenth: l.tenth, Compat: l.compat,
	}}
}

// do takes one step, and names the daemon if that fails.
func (s *stage) do(ctx context.Context, limit time.Duration, next step) error {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	err := next(ctx)
	if err == nil {
		return nil
	}
	if s.fabric != nil {
		err = errors.Join(fmt.Errorf("%w; the daemon's log ends:\n%s", err, s.node.LogTail(10)), s.node.Crashed())
	}
	return fmt.Errorf("%v as a %s: %w", s.load, s.result.Role, err)
}

// prepare times the cold loads, each with a new daemon, and leaves the last one running.
func (s *stage) prepare(ctx context.Context) error {
	s.say("%v, %d nodes, as a %s", s.load, s.result.Nodes, s.result.Role)
	var steps []step
	for i := range s.load.coldLoads {
		if i > 0 {
			steps = append(steps, s.countFlaps, func(context.Context) error { return s.close() })
		}
		steps = append(steps, s.open, s.measureKernel, s.coldLoad)
	}
	if s.load.weighed {
		steps = append(steps, s.weighLoaded)
	}
	if s.load.extras && !s.load.tenth {
		steps = append(steps, s.idle, s.list)
	}
	for _, next := range append(steps, s.countFlaps) {
		if err := next(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (s *stage) open(ctx context.Context) (err error) {
	spec := lab.Line("switch", "rest").Parallel(s.result.Ports)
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
	s.node = s.fabric.Nodes[0]
	s.socket, err = kernel.Open(s.node)
	return err
}

func (s *stage) close() (err error) {
	for _, session := range s.sessions {
		session.Close()
	}
	if s.socket != nil {
		// Left to the namespace's end, this would hold up the next measurement.
		s.node.Kill()
		err = s.socket.Flush(s.load.family)
		s.socket.Close()
	}
	if s.fabric != nil {
		s.fabric.Close()
	}
	s.sessions, s.socket, s.fabric = nil, nil, nil
	return err
}

func (s *stage) measureKernel(context.Context) (err error) {
	r := &s.result
	s.whole = s.model.Table(r.Routes, generator.Failure{})
	uplinks := s.whole[s.model.Shape.Leaf(1, 0)] // as nearly all routes have
	r.Kernel, err = s.socket.MeasureBaseline(r.Family, r.Routes, r.Routes/s.model.Shape.Pods, uplinks, r.Compat)
	return s.record(&r.KernelLoad, "the kernel alone", r.Kernel.Install, err)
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
	s.table = s.whole
	send := s.sender(func(e *generator.Encoder) []byte { return e.Database(s.load.family, s.load.routes) })
	if err := s.connect(ctx); err != nil {
		return err
	}
	took, err := kernel.Measure(ctx, s.limit, send, s.change(nil, s.table))
	if err := s.record(&s.result.ColdLoad, "cold load", took, err); err != nil {
		return err
	}
	status, err := waitForStatus(ctx, s.node, "it is ready", (*api.Status).GetReady)
	s.result.NLRI = int(status.GetCounters().GetNlri())
	return errors.Join(err, s.rest(ctx))
}

// weigh reads the resident size, once the daemon has had time to hand memory back.
func (s *stage) weigh(ctx context.Context, size *int64) (err error) {
	r, daemon := &s.result, s.node.Daemon()
	if err := sleep(ctx, s.idleTime); err != nil {
		return err
	}
	if *size, err = memory(resident, daemon); err != nil {
		return err
	}
	r.PeakResident, err = memory(peakResident, daemon)
	s.say("%d routes: %d bytes per NLRI, %d at the peak", r.Routes, *size/int64(r.NLRI), r.PeakResident/int64(r.NLRI))
	return err
}

func (s *stage) weighLoaded(ctx context.Context) error { return s.weigh(ctx, &s.result.Resident) }
func (s *stage) weighAgain(ctx context.Context) error  { return s.weigh(ctx, &s.result.ResidentAfter) }

func (s *stage) idle(ctx context.Context) (err error) {
	var shares [idleWindows]float64
	for i := range shares {
		if shares[i], err = coreShare(ctx, s.idleTime, s.node.Daemon()); err != nil {
			return err
		}
	}
	s.say("idle, by window: %.4f", shares)
	slices.Sort(shares[:])
	for _, share := range shares[:idleWindows-1] {
		s.result.IdleShare += share / (idleWindows - 1)
	}
	s.say("idle: %.2f%% of a core", 100*s.result.IdleShare)
	return nil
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
	// Links must also hold while the daemon hands back the listing's memory.
	return errors.Join(err, sleep(ctx, s.idleTime))
}

func (s *stage) countFlaps(ctx context.Context) error {
	s.result.BFDSessions = 0
	stream, err := s.node.API().ListLinks(ctx, &api.ListLinksRequest{})
	return each(stream, err, func(page *api.ListLinksResponse) {
		for _, l := range page.GetLinks() {
			if s.result.Flaps += int(l.GetFlaps()); l.GetBfd() == api.BfdState_BFD_STATE_UP {
				s.result.BFDSessions++
			}
		}
	})
}
