package view

import (
	"cmp"
	"math"
	"slices"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/identity"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/tiers"
	"github.com/bgpspf/bgpspf/spf"
)

const unreached = math.MaxUint64

// topology is the graph, with the database's numbers of its NLRI.
type topology struct {
	graph spf.Graph
	nodes map[spf.Node]*node

	sharing map[idPart]map[spf.Node]bool

	nodeOf  map[uint32]spf.Node
	linkOf  map[uint32]spf.Link
	between map[[2]spf.Node][]uint32 // Link NLRI, by their two ends

	tree      spf.Tree
	distances map[outlook][]uint64
	version   uint64 // of the graph, as distances knows it
}

type node struct {
	nlris      []nodeNLRI // the one that counts is last
	originates map[*destination]bool
	leases     map[uint32]identity.Claim // its Prefix NLRI of addresses from a pool
}

type nodeNLRI struct {
	id          uint32
	status      bgpls.Status
	terms       Terms
	claim       identity.Claim
	fingerprint uint64
	// unmarked: one of ours with no role of leaf, which lacks transit only while it drains or starts.
	unmarked bool
}

type outlook struct {
	from   spf.Node
	family bgpls.Families
}

func (t *topology) number(id bgpls.NodeID) spf.Node {
	n := t.graph.Node(id)
	if t.nodes[n] == nil {
		t.nodes[n] = &node{originates: map[*destination]bool{}}
		for _, part := range partsOf(id) {
			if t.sharing[part] == nil {
				t.sharing[part] = map[spf.Node]bool{}
			}
			t.sharing[part][n] = true
		}
	}
	return n
}

// release forgets a node if nothing names it any more.
func (t *topology) release(n spf.Node) {
	if state := t.nodes[n]; state == nil || len(state.originates) > 0 {
		return
	}
	if id := t.graph.ID(n); t.graph.Forget(n) {
		delete(t.nodes, n)
		for _, part := range partsOf(id) {
			if delete(t.sharing[part], n); len(t.sharing[part]) == 0 {
				delete(t.sharing, part)
			}
		}
	}
}

func (t *topology) add(c *lsdb.Change) {
	from := t.number(c.NLRI.Local)
	if c.NLRI.Type == bgpls.NodeNLRI {
		t.nodeOf[c.ID] = from
		fingerprint := lsdb.FingerprintOf(c.New)
		t.nodes[from].nlris = append(t.nodes[from].nlris, nodeNLRI{
			id: c.ID, status: c.New.Status, terms: TermsOf(c.New), claim: identity.ClaimOf(c.New),
			fingerprint: fingerprint, unmarked: fingerprint != 0 && !tiers.PlaceOf(c.New).Leaf,
		})
		t.settleStatus(from)
		return
	}
	h := spf.HalfLink{
		From: from, To: t.number(c.NLRI.Remote), Descriptor: c.NLRI.Link,
		Metric: c.New.Metric, Down: c.New.Status == bgpls.StatusUnreachable,
	}
	h.Descriptor.Families |= c.New.Families
	ends := [2]spf.Node{h.From, h.To}
	t.linkOf[c.ID], t.between[ends] = t.graph.AddLink(h), append(t.between[ends], c.ID)
}

// remove reports whether the number was that of a Node or Link NLRI.
func (t *topology) remove(id uint32) bool {
	if n, found := t.nodeOf[id]; found {
		delete(t.nodeOf, id)
		t.nodes[n].nlris = slices.DeleteFunc(t.nodes[n].nlris, func(other nodeNLRI) bool { return other.id == id })
		t.settleStatus(n)
		t.release(n)
		return true
	}
	l, found := t.linkOf[id]
	if !found {
		return false
	}
	h := t.graph.Link(l)
	ends := [2]spf.Node{h.From, h.To}
	delete(t.linkOf, id)
	if t.between[ends] = slices.DeleteFunc(t.between[ends], func(other uint32) bool { return other == id }); len(t.between[ends]) == 0 {
		delete(t.between, ends)
	}
	t.graph.RemoveLink(l)
	t.release(h.From)
	t.release(h.To)
	return true
}

func (t *topology) settleStatus(n spf.Node) {
	nlris := t.nodes[n].nlris
	if len(nlris) == 0 {
		t.graph.Withdraw(n)
		return
	}
	slices.SortFunc(nlris, func(a, b nodeNLRI) int {
		return cmp.Or(lsdb.RankOf(a.status)-lsdb.RankOf(b.status), cmp.Compare(a.terms.Metric, b.terms.Metric))
	})
	t.graph.SetStatus(n, nlris[len(nlris)-1].status)
}

// counting needs a node that has a Node NLRI.
func (t *topology) counting(n spf.Node) *nodeNLRI {
	nlris := t.nodes[n].nlris
	return &nlris[len(nlris)-1]
}

func (t *topology) isLeaf(n spf.Node) bool {
	return !t.transit(n) && !slices.ContainsFunc(t.nodes[n].nlris, func(nlri nodeNLRI) bool { return nlri.unmarked })
}

func (t *topology) transit(n spf.Node) bool {
	status, _ := t.graph.Status(n)
	return status != bgpls.StatusNoTransit
}

// distancesFrom returns the distances from a transit node, by node number.
func (t *topology) distancesFrom(n spf.Node, family bgpls.Families) []uint64 {
	if t.version != t.graph.Version() {
		t.version = t.graph.Version()
		clear(t.distances)
	}
	if t.graph.FamiliesAgree() {
		family = bgpls.IPv4
	}
	distances := t.distances[outlook{n, family}]
	if distances == nil {
		t.tree.Compute(&t.graph, n, family)
		distances = make([]uint64, t.graph.LastNode()+1)
		for i := range distances {
			var reached bool
			if distances[i], reached = t.tree.Distance(spf.Node(i)); !reached {
				distances[i] = unreached
			}
		}
		t.distances[outlook{n, family}] = distances
	}
	return distances
}

// surroundings lists the Node NLRI of a leaf's neighbours and their Link NLRI
// towards it, down notices too.
func (t *topology) surroundings(leaf spf.Node) []uint32 {
	var ids []uint32
	for _, l := range t.graph.Links(leaf) {
		neighbor := t.graph.Link(l).To
		ids = append(ids, t.between[[2]spf.Node{neighbor, leaf}]...)
		for _, nlri := range t.nodes[neighbor].nlris {
			ids = append(ids, nlri.id)
		}
	}
	return ids
}
