package te

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/text"
	"github.com/bgpspf/bgpspf/spf"
)

// CheckPaths says why a node's engineered paths cannot be announced.
func CheckPaths(paths []Path) error {
	const overhead = 8 // of a private TLV
	size := 0
	for i, p := range paths {
		switch {
		case len(p.Via) == 0 || len(p.Via) > MaxStack:
			return fmt.Errorf("the path of %v needs 1 to %d nodes or links to go via", p.Prefix, MaxStack)
		case slices.ContainsFunc(p.Via, func(w string) bool { return w == "" || len(w) > bgpls.MaxNameLen }):
			return fmt.Errorf("the path of %v has a name that is empty, or longer than %d bytes", p.Prefix, bgpls.MaxNameLen)
		case slices.ContainsFunc(paths[:i], func(o Path) bool { return o.Prefix == p.Prefix }):
			return fmt.Errorf("%v has two paths; remove one", p.Prefix)
		}
		if size += overhead + len(p.encode()); size > MaxPathBytes {
			return fmt.Errorf("a node's paths may take %d bytes to announce, and that of %v no longer fits", MaxPathBytes, p.Prefix)
		}
	}
	return nil
}

// journey is an engineered path as far as it has been resolved.
type journey struct {
	*Network
	at   spf.Node
	hops []Hop
}

func (n *Network) steer(root spf.Node, t Target, via []string) ([]Hop, error) {
	j := journey{Network: n, at: root}
	for _, waypoint := range via {
		v, link, err := n.waypoint(waypoint)
		if err == nil {
			err = j.reach(v)
		}
		if err == nil && link != nil {
			err = j.cross(link)
		}
		if err != nil {
			return nil, err
		}
	}
	if !t.At(j.at) {
		origin, cost := n.from(j.at, plane{}).nearest(t.Origins)
		if cost == far {
			return nil, fmt.Errorf("%s has no path to the prefix", j.nameOf(j.at))
		}
		if err := j.reach(origin); err != nil {
			return nil, err
		}
	}
	if slices.ContainsFunc(j.hops, func(h Hop) bool { return len(h.Labels) > MaxStack }) {
		return nil, fmt.Errorf("it takes more than %d labels", MaxStack)
	}
	return j.hops, nil
}

func (n *Network) nameOf(v spf.Node) string { return text.Clean(n.nodes[v].name) }

// waypoint finds a node, or else a node and the link on one of its ports.
func (n *Network) waypoint(word string) (found spf.Node, link *edge, err error) {
	matches := 0
	for id := range n.nodes {
		v := &n.nodes[id]
		if v.name == word {
			found, link, matches = spf.Node(id), nil, matches+1
		} else if port, ok := strings.CutPrefix(word, v.name+":"); ok {
			for _, e := range v.out {
				if e.port == port {
					found, link, matches = e.from, e, matches+1
				}
			}
		}
	}
	switch matches {
	case 0:
		err = fmt.Errorf("%s is no node, and no working link with a label", text.Quote(word))
	case 1:
	default:
		err = fmt.Errorf("%s names more than one node or link", text.Quote(word))
	}
	return found, link, err
}

func (j *journey) push(label uint32) error {
	if v := &j.nodes[j.at]; !v.transit {
		return fmt.Errorf("%s carries no transit", j.nameOf(j.at))
	} else if label == 0 {
		return fmt.Errorf("%s has no MPLS", j.nameOf(j.at))
	}
	for i := range j.hops {
		j.hops[i].Labels = append(j.hops[i].Labels, label)
	}
	return nil
}

func (j *journey) cross(e *edge) error {
	if j.hops == nil {
		j.hops = []Hop{{Link: e.id, Neighbor: e.to}}
	} else if err := j.push(e.Label); err != nil {
		return err
	}
	j.at = e.to
	return nil
}

// reach goes on to a node by its SID, or link by link if that cannot be done.
func (j *journey) reach(v spf.Node) error {
	if v == j.at {
		return nil
	}
	if t, named := j.nodeTarget(v); named && j.follow(t) {
		j.at = v
		return nil
	}
	tree := j.from(j.at, j.labelPlane())
	if tree.distance(v) == far {
		return fmt.Errorf("no path with MPLS leads from %s to %s", j.nameOf(j.at), j.nameOf(v))
	}
	path := tree.path(v)
	if path == nil {
		return errors.New("links of metric 0 form a circle on the way")
	}
	for _, e := range path {
		if err := j.cross(e); err != nil {
			return err
		}
	}
	return nil
}

func (j *journey) follow(t Target) bool {
	if j.hops == nil {
		j.hops = j.labelledHops(j.at, t)
		return j.hops != nil
	}
	labels, ok := j.labelsFor(j.at, t)
	return ok && j.switches(j.at, t) && j.push(labels[0]) == nil
}
