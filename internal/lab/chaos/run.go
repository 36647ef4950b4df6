package chaos

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"time"

	"github.com/bgpspf/bgpspf/internal/lab"
)

const checkInterval = 100 * time.Millisecond

// Kinds is the number of faults after which every kind has been dealt.
func Kinds() int { return len(kinds) }

// Options says how a run goes.
type Options struct {
	Seed uint64
	// MixPeering gives each node a peering model of its own.
	MixPeering bool
	// Patience bounds each fault, and each wait for the fabric to heal.
	Patience time.Duration
	// Log is told of every fault before it is made.
	Log func(format string, args ...any)
}

// Run is a fabric under chaos.
type Run struct {
	Rounds, Changes, Pings int
	// Waits holds the time from each round's last change until every check passed.
	Waits []time.Duration

	options Options
	fabric  *lab.Fabric
	nodes   []*node
	planner *planner
	first   []usage // of each node
}

// Start starts the daemons of a fabric that was built from Spec, and takes the
// readings that later ones are held against.
func Start(ctx context.Context, f *lab.Fabric, options Options) (*Run, error) {
	r := prepare(f, options)
	for _, n := range r.nodes {
		if err := errors.Join(n.setKeys(oldKey, newKey), n.addForeignRoutes(ctx)); err != nil {
			return nil, err
		}
	}
	if err := f.StartDaemons(ctx); err != nil {
		return nil, err
	}
	if err := r.settle(ctx); err != nil {
		return nil, fmt.Errorf("before any fault: %w", err)
	}
	return r, r.readFirstUsage(ctx)
}

func prepare(f *lab.Fabric, options Options) *Run {
	r, random := &Run{options: options, fabric: f}, rand.New(rand.NewPCG(options.Seed, 1))
	for i, place := range random.Perm(len(f.Nodes)) {
		n := &node{Node: f.Nodes[i], survivor: place%2 == 0, metrics: map[string]uint32{}}
		n.addresses = []netip.Addr{n.IPv4, n.IPv6}
		if options.MixPeering {
			n.peering = pick(random, mixedPeering)
		}
		r.nodes = append(r.nodes, n)
	}
	r.planner = &planner{Rand: random, fabric: f, nodes: r.nodes}
	return r
}

// Round makes so many faults, undoes others, and waits until every check passes.
func (r *Run) Round(ctx context.Context, faults int) error {
	r.Rounds++
	return r.play(ctx, fmt.Sprint("round ", r.Rounds), r.planner.round(faults))
}

// Heal undoes all faults, and waits until every check passes and no daemon
// holds more than at first.
func (r *Run) Heal(ctx context.Context) error {
	if err := r.play(ctx, "healing", r.planner.healing()); err != nil {
		return err
	}
	return r.wait(ctx, r.CheckUsage)
}

func (r *Run) play(ctx context.Context, name string, steps []step) error {
	for _, s := range steps {
		time.Sleep(s.after)
		r.options.Log("%s, after %v: %s", name, s.after, s.text)
		bounded, cancel := context.WithTimeout(ctx, r.options.Patience)
		err := s.run(bounded)
		cancel()
		if err != nil {
			return fmt.Errorf("%s: %s: %w", name, s.text, err)
		}
		r.Changes++
	}
	start := time.Now()
	if err := r.settle(ctx); err != nil {
		return fmt.Errorf("after %s: %w", name, err)
	}
	r.Waits = append(r.Waits, time.Since(start))
	r.options.Log("%s: right and at rest after %v", name, time.Since(start).Round(time.Millisecond))
	return nil
}

func (r *Run) settle(ctx context.Context) error {
	// What a slow round waits for is worth knowing, though it ends well.
	const reportEvery = 5 * time.Second
	reported := time.Now()
	return r.wait(ctx, func(ctx context.Context) error {
		err := r.Check(ctx)
		if err != nil && time.Since(reported) > reportEvery {
			reported = time.Now()
			r.options.Log("still waiting: %v", err)
		}
		return err
	})
}

func (r *Run) wait(ctx context.Context, check action) error {
	ctx, cancel := context.WithTimeout(ctx, r.options.Patience)
	defer cancel()
	return r.fabric.Wait(ctx, checkInterval, func() error { return check(ctx) })
}
