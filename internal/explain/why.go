package explain

import (
	"fmt"
	"math"
	"slices"

	"github.com/bgpspf/bgpspf/internal/text"
	"github.com/bgpspf/bgpspf/spf"
)

const maxReasons = 16

// whyNotLonger explains each match that is longer than the one the source uses.
// If it uses none, that is the reason why the target is unreachable.
func (t *tracer) whyNotLonger(source spf.Node) []string {
	hop := t.visits[source].hop
	routed := hop.Delivered || len(hop.Next) > 0 || len(hop.Notes) > 0
	usedBits := hop.Prefix.Bits() // -1 if there is none

	var reasons []string
	for _, p := range t.model.Prefixes {
		if p.Down && p.Prefix.Contains(t.address) && p.Prefix.Bits() > usedBits {
			reasons = append(reasons, fmt.Sprintf("%s announces %v as unreachable", t.names[p.Node], p.Prefix))
		}
	}
	for _, candidate := range t.candidates {
		if routed && candidate.Prefix.Bits() <= usedBits || len(reasons) >= maxReasons {
			break
		}
		origins := originNodes(candidate.Origins)
		if t.address.IsValid() {
			reasons = append(reasons, fmt.Sprintf("%v is announced by %s, which %s cannot reach", candidate.Prefix, shorten(t.nameSet(origins), 0), t.name(source)))
		}
		reasons = append(reasons, t.obstacles(source, origins)...)
	}
	if !routed && len(reasons) == 0 {
		reasons = append([]string{fmt.Sprintf("no node announces a prefix that holds %v", t.address)}, t.vanishedNodes()...)
	}
	if len(reasons) > maxReasons {
		reasons = append(reasons[:maxReasons], "and more of the same")
	}
	return reasons
}

// vanishedNodes names the links to nodes whose NLRI, and so whose prefixes, are gone.
func (t *tracer) vanishedNodes() []string {
	var hints []string
	for i := range t.model.Links {
		l := spf.Link(i + 1)
		if _, to := t.ends(l); !t.node(to).Announced {
			hints = append(hints, fmt.Sprintf("link %v leads to a node that announces nothing, which may be the owner", t.step(l)))
		}
	}
	slices.SortFunc(hints, text.Natural)
	return slices.Compact(hints)
}

func originNodes(origins []spf.Origin) []spf.Node {
	nodes := make([]spf.Node, len(origins))
	for i, o := range origins {
		nodes[i] = o.Node
	}
	return nodes
}

// A crossing is a link that either end announces, taken in one direction.
type crossing struct {
	from, to spf.Node
	link     spf.Link
	cost     int // the obstacles met on the link, and at the node that it enters
}

// obstacles names what is in the way on the routes that have the least in the
// way. A broken link elsewhere is no reason, and is not named.
func (t *tracer) obstacles(source spf.Node, origins []spf.Node) []string {
	if !t.alive(source) {
		return []string{t.nodeProblem(source)}
	}
	isOrigin := t.newSet()
	for _, n := range origins {
		isOrigin.add(n)
	}
	blocks := func(n spf.Node) bool { return !t.alive(n) || !t.transit(n) && !isOrigin.has(n) }

	var crossings []crossing
	for i := range t.model.Links {
		l := spf.Link(i + 1)
		a, b := t.ends(l)
		broken := oneIf(t.linkIsBroken(l))
		crossings = append(crossings, crossing{a, b, l, broken + oneIf(blocks(b))}, crossing{b, a, l, broken + oneIf(blocks(a))})
	}
	near := t.leastCosts([]spf.Node{source}, crossings, func(c crossing) (spf.Node, spf.Node) { return c.from, c.to })
	far := t.leastCosts(origins, crossings, func(c crossing) (spf.Node, spf.Node) { return c.to, c.from })
	if far[source] == unjoined {
		return []string{fmt.Sprintf("no chain of announced links, working or not, joins %s to %s", t.name(source), shorten(t.nameSet(origins), 0))}
	}

	var reasons []string
	for _, c := range crossings {
		if near[c.from]+c.cost+far[c.to] != far[source] {
			continue
		}
		if t.linkIsBroken(c.link) {
			reasons = append(reasons, t.linkProblem(c.link))
		}
		if blocks(c.to) {
			reasons = append(reasons, t.nodeProblem(c.to))
		}
	}
	slices.SortFunc(reasons, text.Natural)
	return slices.Compact(reasons)
}

// linkIsBroken leaves to nodeProblem the links that only a dead node spoils.
func (t *tracer) linkIsBroken(l spf.Link) bool {
	from, to := t.ends(l)
	return t.alive(from) && t.alive(to) && t.graph.Usable(l)&t.family == 0
}

func (t *tracer) linkProblem(l spf.Link) string {
	problem := t.graph.Problem(l, t.family)
	if reverse := t.reverse(l); reverse != 0 && (problem == spf.ReverseDown || problem == spf.ReverseFamilyMissing) {
		// Name the end that is at fault, and name it once.
		l, problem = reverse, t.graph.Problem(reverse, t.family)
	}
	step := t.step(l)
	if problem == spf.NoReverse {
		return fmt.Sprintf("link %v: %v; %s does not", step, problem, step.To)
	}
	return fmt.Sprintf("link %v: %v", step, problem)
}

func (f *fabric) nodeProblem(n spf.Node) string {
	switch {
	case !f.node(n).Announced:
		return f.name(n) + " does not announce itself (no Node NLRI): it may be down"
	case !f.alive(n):
		return f.name(n) + " announces itself as unreachable"
	}
	return f.name(n) + " carries no transit: it is a leaf, is drained or is still starting"
}

const unjoined = math.MaxInt32 / 4

// leastCosts returns, by node, the least sum of costs from any of the starts.
func (f *fabric) leastCosts(starts []spf.Node, crossings []crossing, direction func(crossing) (from, to spf.Node)) []int {
	leaving := make([][]crossing, f.size())
	for _, c := range crossings {
		from, _ := direction(c)
		leaving[from] = append(leaving[from], c)
	}
	costs := slices.Repeat([]int{unjoined}, f.size())
	for _, n := range starts {
		costs[n] = 0
	}
	// Costs are small, so a list of nodes for each cost serves as the queue.
	buckets := [][]spf.Node{slices.Clone(starts)}
	for cost := 0; cost < len(buckets); cost++ {
		for ; len(buckets[cost]) > 0; buckets[cost] = buckets[cost][1:] {
			for _, c := range leaving[buckets[cost][0]] {
				if _, to := direction(c); cost+c.cost < costs[to] {
					costs[to] = cost + c.cost
					for len(buckets) <= costs[to] {
						buckets = append(buckets, nil)
					}
					buckets[costs[to]] = append(buckets[costs[to]], to)
				}
			}
		}
	}
	return costs
}

func oneIf(condition bool) int {
	if condition {
		return 1
	}
	return 0
}
