package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bench/internal/generator"
	"github.com/bgpspf/bgpspf/bench/internal/kernel"
)

const (
	leafRole, spineRole = "leaf", "spine"
	// mostColdLoads is how often a cold load that has a target is timed.
	mostColdLoads = 3
	// mostSmallRuns is how often an IPv4 failure is timed below the largest size.
	mostSmallRuns = 5
)

// load is one daemon, and what is measured while it holds one table.
type load struct {
	family    kernel.Family
	routes    int
	coldLoads int
	runs      int
	compat    bool // nexthop_compat_mode is 1
	tenth     bool // it has a tenth of the routes of the load beside it
	weighed   bool // its memory is read
	extras    bool // one prefix changes, the table is listed, and the daemon idles
}

func (l load) String() string {
	return fmt.Sprintf("%d %s routes in compat mode %t", l.routes, l.family, l.compat)
}

// loadsAt returns the loads of one size. Those of one list run beside each other.
func (b *bench) loadsAt(routes int, largest bool) (lists [][]load) {
	plain := load{family: kernel.IPv4, routes: routes, coldLoads: 1, runs: 1, weighed: largest}
	if largest {
		plain.coldLoads = min(b.scaleRuns, mostColdLoads)
	}
	compat, ipv6 := plain, plain
	compat.compat, ipv6.family = true, kernel.IPv6
	plain.runs = min(b.scaleRuns, mostSmallRuns)
	lists = [][]load{{plain}, {compat}, {ipv6}}
	if largest {
		plain.runs, plain.extras = b.scaleRuns, true
		tenth := plain
		tenth.routes, tenth.coldLoads, tenth.tenth = routes/10, 1, true
		lists[0] = []load{plain, tenth}
	}
	return slices.DeleteFunc(lists, func(list []load) bool {
		return !slices.Contains(b.families, string(list[0].family)) || list[0].compat && !b.compat
	})
}

func (b *bench) scale(ctx context.Context) (err error) {
	b.results.Scale = nil
	for i, size := range b.sizes {
		shape := generator.Shape(size.nodes)
		for _, role := range b.roles {
			root := shape.Leaf(0, 0)
			if role == spineRole {
				root = shape.Spine(0, 0)
			}
			model := generator.New(shape, root)
			for _, loads := range b.loadsAt(size.routes, i == len(b.sizes)-1) {
				var stages []*stage
				for _, l := range loads {
					if l.routes >= model.Nodes() {
						stages = append(stages, b.newStage(l, model, role))
					}
				}
				failure := b.perform(ctx, stages)
				err = errors.Join(err, failure)
				for _, s := range stages {
					s.result.Aborted = failure != nil
					b.results.Scale = append(b.results.Scale, s.result)
				}
			}
		}
	}
	return err
}

// perform loads each daemon, and then has them take turns, event by event. So the
// machine's drift hits them alike, and each one's caches have as long to go cold.
func (b *bench) perform(ctx context.Context, stages []*stage) (err error) {
	var scripts [][]step
	for _, s := range stages {
		defer func() { err = errors.Join(err, s.close()) }()
		if err := s.do(ctx, time.Duration(2+s.load.coldLoads)*b.limit+(idleWindows+2)*b.idleTime, s.prepare); err != nil {
			return err
		}
		scripts = append(scripts, s.script())
	}
	for turn := range len(scripts[0]) {
		for i, s := range stages {
			if err := s.do(ctx, 2*b.limit, scripts[i][turn]); err != nil {
				return err
			}
		}
	}
	return nil
}
