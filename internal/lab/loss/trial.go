package loss

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"strings"
	"syscall"
	"time"

	"google.golang.org/grpc"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/internal/lab"
)

const (
	// patience bounds each wait. Only a scenario that fails uses it up.
	patience = 45 * time.Second
	pollTime = 25 * time.Millisecond
)

// trial is a fabric under test. After its first error its methods do nothing,
// so that a scenario reads as a plain list of actions and checks.
type trial struct {
	*lab.Fabric
	ctx     context.Context
	streams []*lab.Stream
	err     error
}

func (t *trial) do(actions ...func() error) {
	for _, action := range actions {
		if t.err == nil {
			t.err = action()
		}
	}
}

// wait runs something that blocks, with a limit.
func (t *trial) wait(action func(context.Context) error) {
	t.do(func() error {
		ctx, cancel := context.WithTimeout(t.ctx, patience)
		defer cancel()
		return action(ctx)
	})
}

// until polls until all conditions hold at once.
func (t *trial) until(conditions ...condition) {
	t.wait(func(ctx context.Context) error {
		for {
			err := allOf(t.ctx, conditions)
			if err == nil {
				return nil
			}
			select {
			case <-ctx.Done():
				return fmt.Errorf("waited in vain: %w", err)
			case <-time.After(pollTime):
			}
		}
	})
}

// throughout checks conditions for a time, to see that something does not happen.
func (t *trial) throughout(duration time.Duration, conditions ...condition) {
	t.wait(func(ctx context.Context) error {
		for end := time.Now().Add(duration); ; time.Sleep(4 * pollTime) {
			if err := allOf(ctx, conditions); err != nil || time.Now().After(end) {
				return err
			}
		}
	})
}

func (t *trial) expect(conditions ...condition) { t.throughout(0, conditions...) }

// converge waits until the daemons are ready and the kernels equal the model.
func (t *trial) converge() { t.wait(t.WaitConverged) }

// settle also waits for the end of SPF's back-off, so that the next change meets
// a fabric at rest.
func (t *trial) settle() {
	t.converge()
	t.wait(t.WaitQuiet)
}

func (t *trial) cli(node string, args ...string) {
	t.wait(func(ctx context.Context) error {
		_, err := t.Node(node).CLI(ctx, args...)
		return err
	})
}

func (t *trial) signal(signal syscall.Signal, nodes ...string) {
	for _, node := range nodes {
		t.do(func() error { return t.Node(node).Signal(signal) })
	}
}

// configure replaces a node's own TOML, and returns once that is in force.
func (t *trial) configure(node, toml string) {
	t.do(func() error { return t.Node(node).Configure(toml) })
	t.cli(node, "reload")
}

// condition returns why it does not hold, or nil.
type condition func(context.Context) error

func allOf(ctx context.Context, conditions []condition) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for _, holds := range conditions {
		if err := holds(ctx); err != nil {
			return err
		}
	}
	return nil
}

func loopback(n *lab.Node) netip.Prefix { return n.Loopbacks()[0].Prefix }

// routes holds if a kernel's best route to a prefix leads to exactly these neighbours.
func (t *trial) routes(node string, prefix netip.Prefix, via ...string) condition {
	return func(context.Context) error {
		routes, err := t.Node(node).RoutesTo(prefix)
		var got []string
		if len(routes) > 0 {
			got = routes[0].Via()
		}
		if err == nil && !slices.Equal(got, via) {
			err = fmt.Errorf("%s reaches %v via %v, want %v", node, prefix, got, via)
		}
		return err
	}
}

// reaches is routes for both loopbacks of a node.
func (t *trial) reaches(node, target string, via ...string) condition {
	both := t.Node(target).Loopbacks()
	return func(ctx context.Context) error {
		return errors.Join(t.routes(node, both[0].Prefix, via...)(ctx), t.routes(node, both[1].Prefix, via...)(ctx))
	}
}

// shows holds if a command prints a line with all the given words.
func (t *trial) shows(node, command string, words ...string) condition {
	return func(ctx context.Context) error {
		output, err := t.Node(node).CLI(ctx, strings.Fields(command)...)
		if err != nil {
			return err
		}
		for line := range strings.Lines(output) {
			if !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(line, word) }) {
				return nil
			}
		}
		return fmt.Errorf("on %s, %q prints no line with %q:\n%s", node, command, words, output)
	}
}

func (t *trial) linkIs(node, port string, want api.LinkStatus) condition {
	return func(ctx context.Context) error {
		links, err := t.links(ctx, node)
		if err == nil && !slices.ContainsFunc(links, func(l *api.Link) bool { return l.GetPort() == port && l.GetStatus() == want }) {
			err = fmt.Errorf("%s:%s is not %v: %v", node, port, want, links)
		}
		return err
	}
}

// peersWith holds if a node's established sessions lead to exactly these nodes.
func (t *trial) peersWith(node string, want ...string) condition {
	return func(ctx context.Context) error {
		neighbors, err := t.neighbors(ctx, node)
		var got []string
		for _, n := range neighbors {
			if n.GetState() == api.SessionState_SESSION_STATE_ESTABLISHED {
				got = append(got, n.GetNode().GetName())
			}
		}
		if slices.Sort(got); err == nil && !slices.Equal(got, want) {
			err = fmt.Errorf("%s has sessions with %v, want %v", node, got, want)
		}
		return err
	}
}

// noRouteChange holds while no switch but the excepted one has changed a route
// since the call.
func (t *trial) noRouteChange(except string) condition {
	since := time.Now()
	return func(ctx context.Context) error {
		for _, n := range t.Switches() {
			if n.Name == except {
				continue
			}
			events, err := rows(ctx, n.API().ListEvents, new(api.ListEventsRequest), (*api.ListEventsResponse).GetEvents)
			if err != nil {
				return err
			}
			for _, e := range events {
				if e.GetTimeToFib() != nil && e.GetTime().AsTime().After(since) {
					return fmt.Errorf("routes changed on %s: %s (%s)", n.Name, e.GetText(), e.GetCause())
				}
			}
		}
		return nil
	}
}

// unchanged holds while read returns what it returns now.
func (t *trial) unchanged(what string, read func(context.Context) (string, error)) condition {
	var before string
	t.wait(func(ctx context.Context) (err error) {
		before, err = read(ctx)
		return err
	})
	return func(ctx context.Context) error {
		now, err := read(ctx)
		if err == nil && now != before {
			err = fmt.Errorf("%s changed from\n%s\nto\n%s", what, before, now)
		}
		return err
	}
}

// kernelUnchanged holds while a node has the same routes, on the same nexthop objects.
func (t *trial) kernelUnchanged(node string) condition {
	return t.unchanged("the routes of "+node, func(context.Context) (string, error) {
		routes, err := t.Node(node).Routes()
		var all strings.Builder
		for _, r := range routes {
			fmt.Fprintln(&all, r.Prefix, r.Metric, r.NexthopID, r.Via())
		}
		return all.String(), err
	})
}

// noReset holds while none of a node's BGP sessions and links has gone down.
func (t *trial) noReset(node string) condition {
	return t.unchanged("the sessions and links of "+node, func(ctx context.Context) (string, error) {
		neighbors, neighborsErr := t.neighbors(ctx, node)
		links, linksErr := t.links(ctx, node)
		var all []string
		for _, n := range neighbors {
			all = append(all, fmt.Sprintln(n.GetAddress(), n.GetState(), n.GetEstablishments()))
		}
		for _, l := range links {
			all = append(all, fmt.Sprintln(l.GetPort(), l.GetStatus(), l.GetBfd(), l.GetFlaps()))
		}
		slices.Sort(all)
		return strings.Join(all, ""), errors.Join(neighborsErr, linksErr)
	})
}

func (t *trial) links(ctx context.Context, node string) ([]*api.Link, error) {
	return rows(ctx, t.Node(node).API().ListLinks, new(api.ListLinksRequest), (*api.ListLinksResponse).GetLinks)
}

func (t *trial) neighbors(ctx context.Context, node string) ([]*api.Neighbor, error) {
	return rows(ctx, t.Node(node).API().ListNeighbors, new(api.ListNeighborsRequest), (*api.ListNeighborsResponse).GetNeighbors)
}

// rows gathers the chunks of a List method, once the daemon listens.
func rows[Request, Chunk, Row any](
	ctx context.Context,
	method func(context.Context, *Request, ...grpc.CallOption) (grpc.ServerStreamingClient[Chunk], error),
	request *Request, rowsOf func(*Chunk) []Row,
) ([]Row, error) {
	stream, err := method(ctx, request, grpc.WaitForReady(true))
	var all []Row
	for err == nil {
		var chunk *Chunk
		if chunk, err = stream.Recv(); err == nil {
			all = append(all, rowsOf(chunk)...)
		}
	}
	if errors.Is(err, io.EOF) {
		return all, nil
	}
	return nil, err
}
