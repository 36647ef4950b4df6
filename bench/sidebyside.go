package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bench/internal/kernel"
	"github.com/bgpspf/bgpspf/internal/lab"
)

// restLimit bounds the wait for a contender's processes to come to rest.
const restLimit = 30 * time.Second

// race is one fabric on which every contender runs in turn.
type race struct {
	*bench
	fabric  *lab.Fabric
	leaves  []*lab.Node
	sockets map[*lab.Node]*kernel.Socket
	perLeaf int
}

func (b *bench) sideBySide(ctx context.Context) (err error) {
	b.results.SideBySide = nil
	for _, perLeaf := range b.perLeaf {
		err = errors.Join(err, b.race(ctx, perLeaf))
	}
	return err
}

func (b *bench) race(ctx context.Context, perLeaf int) error {
	spec := lab.Clos(b.spines, b.leaves)
	spec.PinNeighbors = true
	for i := range spec.Links {
		spec.Links[i].Numbered = true
	}
	for i := b.spines; i < len(spec.Nodes); i++ {
		spec.Nodes[i].NoTransit, spec.Nodes[i].TOML = true, ourLeaf
	}
	f, err := b.build(ctx, spec)
	if err != nil {
		return err
	}
	defer f.Close()
	r := &race{bench: b, fabric: f, leaves: f.Nodes[b.spines:], sockets: map[*lab.Node]*kernel.Socket{}, perLeaf: perLeaf}
	for _, n := range f.Nodes {
		if r.sockets[n], err = kernel.Open(n); err != nil {
			return err
		}
		defer r.sockets[n].Close()
	}
	for i, leaf := range r.leaves {
		if err := r.sockets[leaf].AddStatic(kernel.IPv4, i*perLeaf, perLeaf); err != nil {
			return err
		}
	}
	for _, c := range contenders {
		if !slices.Contains(b.contenders, c.name) {
			continue
		}
		result := ContenderResult{Name: c.name, Prefixes: perLeaf * b.leaves}
		if failure := r.run(ctx, c, &result); failure != nil {
			err = errors.Join(err, fmt.Errorf("%s with %d prefixes: %w", c.name, result.Prefixes, failure))
		}
		b.results.SideBySide = append(b.results.SideBySide, result)
	}
	return err
}

// table returns a node's routes while all links are up.
func (r *race) table(n *lab.Node) kernel.Table {
	var table kernel.Table
	for i, leaf := range r.leaves {
		ports := kernel.Ports(1) << i
		if leaf == n {
			ports = 0
		} else if isLeaf(n) {
			ports = 1<<len(n.Ports) - 1
		}
		table = append(table, slices.Repeat(kernel.Table{ports}, r.perLeaf)...)
	}
	return table
}

func (r *race) run(ctx context.Context, c contender, result *ContenderResult) error {
	if err := c.installed(); err != nil {
		return err
	}
	err := r.withDaemons(ctx, c, result, func(d daemons) error { return r.flap(ctx, c, d, result) })
	for err == nil && len(result.ColdStart) < r.runs {
		err = r.withDaemons(ctx, c, result, func(daemons) error { return nil })
	}
	if c.name != ourName && errors.Is(err, kernel.ErrUnfinished) {
		r.say("  %s is given up: %v", c.name, err)
		return nil
	}
	return err
}

// withDaemons times a cold start, uses the daemons, and leaves empty kernels.
func (r *race) withDaemons(ctx context.Context, c contender, result *ContenderResult, use func(daemons) error) (err error) {
	var changes []kernel.Change
	for _, n := range r.fabric.Nodes {
		if err := c.prepare(n); err != nil {
			return err
		}
		changes = append(changes, kernel.Change{Socket: r.sockets[n], Family: kernel.IPv4, After: r.table(n)})
	}
	d := daemons{}
	defer func() {
		d.kill()
		for _, s := range r.sockets {
			err = errors.Join(err, s.Flush(kernel.IPv4))
		}
	}()
	took, err := kernel.Measure(ctx, r.limit, func() error { return c.start(ctx, r.fabric, d) }, changes...)
	if err := r.record(&result.ColdStart, c.name+": cold start", took, err); err != nil {
		if size, _ := footprint(d[r.leaves[0]]...); size > 0 && len(result.LeafSizes) == 0 {
			result.LeafSizes = Sizes{size} // so far; it still takes part in that contest
		}
		return err
	}
	return use(d)
}

// flap fails and repairs an uplink of one leaf after another, watching the first leaf.
func (r *race) flap(ctx context.Context, c contender, d daemons, result *ContenderResult) (err error) {
	rest := func() error {
		patience, cancel := context.WithTimeout(ctx, restLimit)
		defer cancel()
		err := errors.Join(sleep(ctx, c.rest), waitForRest(patience, d.all()...))
		if errors.Is(err, context.DeadlineExceeded) {
			return fmt.Errorf("its processes never came to rest, so perhaps %w", kernel.ErrUnfinished)
		}
		return err
	}
	watcher := r.leaves[0]
	whole := r.table(watcher)
	for run := range r.runs {
		victim, spine := 1+run%(len(r.leaves)-1), run%r.spines
		narrowed := slices.Clone(whole)
		for i := range r.perLeaf {
			narrowed[victim*r.perLeaf+i] &^= 1 << spine
		}
		uplink := r.leaves[victim].Ports[spine].Peer
		for _, step := range []struct {
			name          string
			timing        *Timing
			cause         func() error
			before, after kernel.Table
		}{
			{"uplink down", &result.LinkDown, uplink.Cut, whole, narrowed},
			{"uplink back", &result.LinkUp, uplink.Restore, narrowed, whole},
		} {
			if err := rest(); err != nil {
				return errors.Join(err, uplink.Restore())
			}
			if len(result.LeafSizes) == run {
				size, err := footprint(d[watcher]...)
				if err != nil {
					return err
				}
				result.LeafSizes = append(result.LeafSizes, size)
			}
			took, err := kernel.Measure(ctx, r.limit, step.cause,
				kernel.Change{Socket: r.sockets[watcher], Family: kernel.IPv4, Before: step.before, After: step.after})
			if err := r.record(step.timing, c.name+": "+step.name, took, err); err != nil {
				return errors.Join(err, uplink.Restore())
			}
		}
	}
	return nil
}
