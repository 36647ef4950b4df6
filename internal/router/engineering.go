package router

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/te"
)

// ErrNoMPLS refuses an engineered path on a node that switches no labels.
var ErrNoMPLS = errors.New("this node switches no labels: that takes enabled = true under [mpls], a kernel with MPLS, and the full view")

// labelState is what SR-MPLS adds to a Router.
type labelState struct {
	ready   bool      // the kernel can switch labels
	paths   []te.Path // from programs; these win
	offsets map[labelKey]uint32
}

type labelKey struct {
	port     uint32
	neighbor bgpls.NodeID
}

// SetMPLSReady says whether the kernel can switch labels. Until it can, none is announced.
func (r *Router) SetMPLSReady(now time.Time, ready bool) {
	if ready != r.labels.ready {
		r.labels.ready = ready
		r.reconcile(now)
	}
}

func (r *Router) switchesLabels() bool {
	return r.labels.ready && r.config.MPLS.Enabled && !r.engineeringBarred
}

// viewBarsEngineering reports whether a view has been imposed on a node whose
// configuration needs the whole topology.
func (r *Router) viewBarsEngineering() bool {
	return (r.config.TE.On() || r.config.MPLS.Enabled) && r.DB.HoldsView()
}

func (r *Router) reconcileEngineering() {
	was := r.engineeringBarred
	switch r.engineeringBarred = r.viewBarsEngineering(); {
	case r.engineeringBarred && !was:
		r.warn(PeeringEvent, "weights, variance, guiding and MPLS are off: they need the whole topology, and a neighbour imposes a default view")
	case was && !r.DB.HoldsView():
		r.inform(PeeringEvent, "the default view has ended: traffic engineering is as configured")
	}
}

func (r *Router) engineering() *te.Settings {
	if r.engineeringBarred {
		return &te.Settings{}
	}
	s := r.config.TE
	if r.switchesLabels() {
		s.Block, s.Paths = r.config.MPLS.Block, overlaid(r.config.TE.Paths, r.labels.paths)
	}
	// Only we believe that our gateway carries transit, so no path may lead back through it.
	if r.stranded() {
		s.Paths = nil
	}
	return &s
}

func overlaid(paths, added []te.Path) []te.Path {
	for _, p := range added {
		paths = append(withoutPath(paths, p.Prefix), p)
	}
	return paths
}

func withoutPath(paths []te.Path, prefix netip.Prefix) []te.Path {
	return slices.DeleteFunc(slices.Clone(paths), func(p te.Path) bool { return p.Prefix == prefix })
}

// CheckPaths says whether configured paths fit beside those that programs have set.
func (r *Router) CheckPaths(configured []te.Path) error {
	return te.CheckPaths(overlaid(configured, r.labels.paths))
}

// SetPath steers a prefix for a program, until RemovePath or the end of the process.
func (r *Router) SetPath(now time.Time, p te.Path) error {
	if !r.switchesLabels() {
		return ErrNoMPLS
	}
	added := append(withoutPath(r.labels.paths, p.Prefix), p)
	if err := te.CheckPaths(overlaid(r.config.TE.Paths, added)); err != nil {
		return err
	}
	r.labels.paths = added
	r.reconcile(now)
	return nil
}

// RemovePath undoes SetPath.
func (r *Router) RemovePath(now time.Time, prefix netip.Prefix) error {
	rest := withoutPath(r.labels.paths, prefix)
	if len(rest) == len(r.labels.paths) {
		return fmt.Errorf("%w: no path of %v was set through the API", ErrNotFound, prefix)
	}
	r.labels.paths = rest
	r.reconcile(now)
	return nil
}

// adjacencyLabel returns a link's label, or 0. It follows from the port's ID,
// which outlasts a restart. Further neighbours on a port count down from the top.
func (r *Router) adjacencyLabel(l *link) uint32 {
	if !r.switchesLabels() {
		return 0
	}
	s, key := &r.labels, labelKey{l.PortID, l.Neighbor}
	offset, known := s.offsets[key]
	if !known {
		taken := map[uint32]bool{}
		for other, offset := range s.offsets {
			if slices.ContainsFunc(r.links, func(l *link) bool { return l.Up && other == labelKey{l.PortID, l.Neighbor} }) {
				taken[offset] = true
			} else {
				delete(s.offsets, other)
			}
		}
		if len(taken) == te.AdjacencyLabels {
			return 0
		}
		offset = l.PortID % te.AdjacencyLabels
		for spare := uint32(te.AdjacencyLabels - 1); taken[offset]; spare-- {
			offset = spare
		}
		if s.offsets == nil {
			s.offsets = map[labelKey]uint32{}
		}
		s.offsets[key] = offset
	}
	return r.config.MPLS.Block.First + r.config.MPLS.Block.Size + offset
}
