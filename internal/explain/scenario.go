package explain

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/text"
	"github.com/bgpspf/bgpspf/spf"
)

// Scenario is changes that happen together.
type Scenario struct {
	FailNodes []string
	// FailLinks are "A:B" for every link between two nodes, or else "A:PORT" for one.
	FailLinks []string
	// FailPorts are "A:PORT", even where the port is named like a neighbour.
	FailPorts []string
	FailSRLGs []uint32
	// Drain names nodes that stop carrying transit. Their prefixes stay
	// reachable, but another origin is preferred where there is one.
	Drain []string
}

// A change is a Scenario in the graph's numbers.
type change struct {
	failed, drained nodeSet
	links           []spf.Link // both halves of each
	words           []string
}

func (f *fabric) newChange() *change { return &change{failed: f.newSet(), drained: f.newSet()} }

func (f *fabric) resolve(s Scenario) (*change, error) {
	c := f.newChange()
	for _, kind := range []struct {
		verb  string
		names []string
		set   nodeSet
	}{{"fail", s.FailNodes, c.failed}, {"drain", s.Drain, c.drained}} {
		for _, name := range kind.names {
			if name == "" {
				return nil, fmt.Errorf("the name of the node to %s is empty", kind.verb)
			}
			n, err := f.find(name)
			if err != nil {
				return nil, err
			}
			kind.set.add(n)
			c.words = append(c.words, kind.verb+" node "+f.name(n))
		}
	}
	for _, kind := range []struct {
		names []string
		form  linkForm
	}{{s.FailLinks, byNeighborOrPort}, {s.FailPorts, byPort}} {
		for _, name := range kind.names {
			links, err := f.findLinks(name, kind.form)
			if err != nil {
				return nil, err
			}
			c.links = append(c.links, links...)
			c.words = append(c.words, "fail "+kind.form.noun+" "+text.Clean(name))
		}
	}
	groups := f.riskGroups()
	for _, group := range s.FailSRLGs {
		if groups[group] == nil {
			return nil, fmt.Errorf("no link is in shared-risk group %d", group)
		}
		c.links = append(c.links, groups[group]...)
		c.words = append(c.words, fmt.Sprint("fail shared-risk group ", group))
	}
	if len(c.words) == 0 {
		return nil, errors.New("nothing is said to fail or to be drained")
	}
	return c, nil
}

// A linkForm says what follows the colon in the name of a link.
type linkForm struct {
	noun, syntax, after string
	find                func(f *fabric, near spf.Node, after string) []spf.Link
}

var (
	byNeighborOrPort = linkForm{"link", "NODE:NODE or NODE:PORT", "neighbour or port", (*fabric).linksAt}
	byPort           = linkForm{"port", "NODE:PORT", "link on a port", (*fabric).linksOnPort}
)

// findLinks tries each colon, since names may hold colons too.
func (f *fabric) findLinks(name string, form linkForm) ([]spf.Link, error) {
	problem := fmt.Errorf("%s is not a %s; write %s", text.Quote(name), form.noun, form.syntax)
	foundNode := false
	for i := 1; i < len(name)-1; i++ {
		if name[i] != ':' {
			continue
		}
		near, err := f.find(name[:i])
		if err == nil {
			if links := form.find(f, near, name[i+1:]); len(links) > 0 {
				return links, nil
			}
			problem, foundNode = f.noSuchLink(near, form.after, name[i+1:]), true
		} else if !foundNode {
			problem = err
		}
	}
	return nil, problem
}

// linksAt returns the links to a neighbour, or else those on a port.
func (f *fabric) linksAt(near spf.Node, neighborOrPort string) []spf.Link {
	if far, err := f.find(neighborOrPort); err == nil {
		if links := f.linksBetween(near, far); len(links) > 0 {
			return links
		}
	}
	return f.linksOnPort(near, neighborOrPort)
}

// linksBetween returns the half links of both directions.
func (f *fabric) linksBetween(a, b spf.Node) []spf.Link {
	return slices.DeleteFunc(slices.Concat(f.graph.Links(a), f.graph.Links(b)), func(l spf.Link) bool {
		from, to := f.ends(l)
		return (from != a || to != b) && (from != b || to != a)
	})
}

func (f *fabric) linksOnPort(n spf.Node, port string) []spf.Link {
	var links []spf.Link
	for _, l := range f.graph.Links(n) {
		if f.link(l).PortName() == port {
			links = f.appendBothHalves(links, l)
		}
	}
	return links
}

func (f *fabric) appendBothHalves(links []spf.Link, l spf.Link) []spf.Link {
	if reverse := f.reverse(l); reverse != 0 {
		return append(links, l, reverse)
	}
	return append(links, l)
}

func (f *fabric) noSuchLink(near spf.Node, kind, wanted string) error {
	var choices []string
	for _, l := range f.graph.Links(near) {
		step := f.step(l)
		choices = append(choices, step.To+" on "+step.FromPort)
	}
	if len(choices) == 0 {
		return fmt.Errorf("%s has no links", f.name(near))
	}
	slices.SortFunc(choices, text.Natural)
	return fmt.Errorf("%s has no %s %s; it has %s", f.name(near), kind, text.Quote(strings.TrimSpace(wanted)), shorten(choices, 0))
}

// riskGroups returns both halves of the links of each group, whichever end names it.
func (f *fabric) riskGroups() map[uint32][]spf.Link {
	groups := map[uint32][]spf.Link{}
	for i, l := range f.model.Links {
		for _, group := range l.SRLGs {
			groups[group] = f.appendBothHalves(groups[group], spf.Link(i+1))
		}
	}
	return groups
}

// changedGraph returns the graph as it would be.
func (f *fabric) changedGraph(c *change) *spf.Graph {
	g := f.model.Graph()
	for _, n := range c.drained.members() {
		if f.alive(n) {
			g.SetStatus(n, bgpls.StatusNoTransit)
		}
	}
	for _, n := range c.failed.members() {
		g.Withdraw(n)
	}
	for _, l := range c.links {
		setDown(g, l, true)
	}
	return g
}

func setDown(g *spf.Graph, l spf.Link, down bool) {
	half := g.Link(l)
	half.Down = down
	g.SetLink(l, half)
}
