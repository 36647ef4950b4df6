package explain

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/bgpspf/bgpspf/internal/text"
)

// Impact says that each node of From is affected for each of Prefixes, other
// than those that it announces itself. The counts hold if the lists are cut short.
type Impact struct {
	Prefixes    []netip.Prefix `json:"prefixes"`
	PrefixCount int            `json:"prefix_count"`
	Origins     []string       `json:"origins"`
	OriginCount int            `json:"origin_count"`
	From        []string       `json:"from"`
	FromCount   int            `json:"from_count"`
}

// String gives one line, such as "10.1.0.0/24 (at leaf1) from leaf2, leaf3".
func (i Impact) String() string {
	prefixes := make([]string, min(len(i.Prefixes), namesPerLine))
	for j := range prefixes {
		prefixes[j] = i.Prefixes[j].String()
	}
	return shorten(prefixes, i.PrefixCount) + " (at " + shorten(i.Origins, i.OriginCount) + ") from " + shorten(i.From, i.FromCount)
}

// A loss is a destination and the nodes that are affected for it.
type loss struct {
	*destination
	from nodeSet
}

// routes counts the pairs of a prefix and a node.
func routes(losses []loss) (count int) {
	for _, l := range losses {
		count += len(l.prefixes) * countBits(l.from)
	}
	return count
}

// summarize merges losses into few impacts, the widest first. A failed spine
// costs each leaf's prefixes a path from all other leaves, which is one impact
// and not one for each leaf. Lists are cut to limit, unless it is 0.
func (f *fabric) summarize(losses []loss, limit int) []Impact {
	withOrigins := func(l loss) nodeSet {
		nodes := slices.Clone(l.from)
		for _, o := range l.origins {
			nodes.add(o.Node)
		}
		return nodes
	}
	// Each loss joins whichever gathers more: those with the same nodes, or
	// those with the same nodes once their origins are counted in.
	keys := make([][2]string, len(losses))
	votes := map[string]int{}
	for i, l := range losses {
		keys[i] = [2]string{l.from.key(), withOrigins(l).key()}
		votes[keys[i][0]]++
		votes[keys[i][1]]++
	}
	var groups [][]loss
	places := map[string]int{}
	for i, l := range losses {
		key := keys[i][oneIf(votes[keys[i][1]] > votes[keys[i][0]])]
		if _, known := places[key]; !known {
			places[key] = len(groups)
			groups = append(groups, nil)
		}
		groups[places[key]] = append(groups[places[key]], l)
	}

	impacts := make([]Impact, len(groups))
	for i, group := range groups {
		impacts[i] = f.merge(group, limit)
	}
	slices.SortFunc(impacts, func(a, b Impact) int {
		return cmp.Or(b.PrefixCount*b.FromCount-a.PrefixCount*a.FromCount, text.Natural(a.Origins[0], b.Origins[0]), a.Prefixes[0].Compare(b.Prefixes[0]))
	})
	return impacts
}

func (f *fabric) merge(losses []loss, limit int) Impact {
	var prefixes []netip.Prefix
	count := 0
	origins, from := f.newSet(), f.newSet()
	for _, l := range losses {
		count += len(l.prefixes)
		prefixes = mergeFirst(prefixes, l.prefixes, limit)
		from.addAll(l.from)
		for _, o := range l.origins {
			origins.add(o.Node)
		}
	}
	slices.SortFunc(prefixes, netip.Prefix.Compare)
	originNames, fromNames := f.nameSet(origins.members()), f.nameSet(from.members())
	return Impact{
		Prefixes: prefixes, PrefixCount: count,
		Origins: atMost(originNames, limit), OriginCount: len(originNames),
		From: atMost(fromNames, limit), FromCount: len(fromNames),
	}
}

// mergeFirst adds a sorted list to first. Under a limit, first stays sorted and
// cut to it, so that a loss of a million prefixes costs no more than one of few.
func mergeFirst(first, sorted []netip.Prefix, limit int) []netip.Prefix {
	if limit == 0 {
		return append(first, sorted...)
	}
	for _, p := range sorted {
		at, _ := slices.BinarySearchFunc(first, p, netip.Prefix.Compare)
		if at == limit {
			break
		}
		first = slices.Insert(first[:min(len(first), limit-1)], at, p)
	}
	return first
}

func atMost[T any](list []T, limit int) []T {
	if limit > 0 && len(list) > limit {
		return slices.Clone(list[:limit])
	}
	return list
}
