package server

import (
	"iter"
	"net/netip"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/router"
	"github.com/bgpspf/bgpspf/internal/topology"
)

// recordPager is lsdb.DB's Records or TopologyRecords.
type recordPager func(db *lsdb.DB, after uint32, limit int) []lsdb.Record

func (s *service) records(pager recordPager) iter.Seq[*lsdb.Record] {
	return func(yield func(*lsdb.Record) bool) {
		var page []lsdb.Record
		for after := uint32(0); ; after = page[len(page)-1].ID {
			s.node.ReadRouter(func(r *router.Router) { page = pager(r.DB, after, pageSize) })
			if len(page) == 0 {
				return
			}
			for i := range page {
				if !yield(&page[i]) {
					return
				}
			}
		}
	}
}

func (s *service) model(pager recordPager) (*topology.Model, error) {
	model := &topology.Model{Self: s.node.ID(), DiscardBytes: true}
	return model, addRecords(model, s.records(pager))
}

func addRecords(model *topology.Model, records iter.Seq[*lsdb.Record]) error {
	for record := range records {
		if err := model.Add(record.NLRI, record.Attribute); err != nil {
			return status.Error(codes.Internal, err.Error())
		}
	}
	return nil
}

// wholeModel makes room for the prefixes first: growing by parts would take twice the memory.
func (s *service) wholeModel() (*topology.Model, error) {
	var prefixes int
	s.node.ReadRouter(func(r *router.Router) { prefixes = r.DB.Counts().Prefixes })
	model := &topology.Model{Self: s.node.ID(), DiscardBytes: true, Prefixes: make([]topology.Prefix, 0, prefixes)}
	return model, addRecords(model, s.records((*lsdb.DB).Records))
}

// addPrefixesOf adds the prefixes that any of the nodes announces, each with all its origins.
func (s *service) addPrefixesOf(model *topology.Model, nodes map[bgpls.NodeID]bool) error {
	if len(nodes) == 0 {
		return nil
	}
	if err := addRecords(model, s.prefixRecords(func(n *bgpls.NLRI) bool { return nodes[n.Local] })); err != nil {
		return err
	}
	theirs := model.Prefixes
	slices.SortFunc(theirs, func(a, b topology.Prefix) int { return a.Prefix.Compare(b.Prefix) })
	return addRecords(model, s.prefixRecords(func(n *bgpls.NLRI) bool {
		_, shared := slices.BinarySearchFunc(theirs, n.Prefix, func(p topology.Prefix, wanted netip.Prefix) int { return p.Prefix.Compare(wanted) })
		return shared && !nodes[n.Local]
	}))
}

func (s *service) prefixRecords(wanted func(*bgpls.NLRI) bool) iter.Seq[*lsdb.Record] {
	return func(yield func(*lsdb.Record) bool) {
		var nlri bgpls.NLRI
		for record := range s.records((*lsdb.DB).Records) {
			nlri, _ = bgpls.ParseNLRI(record.NLRI) // it was parsed when it was stored
			if nlri.Type.IsPrefix() && wanted(&nlri) && !yield(record) {
				return
			}
		}
	}
}
