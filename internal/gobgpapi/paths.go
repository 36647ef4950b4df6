package gobgpapi

import (
	"context"
	"encoding/binary"
	"iter"
	"net/netip"
	"slices"

	api "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/project"
)

// pageSize is how many records are copied under the router's lock at a time.
const pageSize = 512

var familyLS = &api.Family{Afi: api.Family_AFI_LS, Safi: api.Family_SAFI_LS}

// table is the database, or one peer's part of it.
type table struct {
	kind  api.TableType
	peer  lsdb.PeerStatus
	peers map[lsdb.PeerID]netip.Addr
}

// tableFor returns nil for a table that is GoBGP's to answer for.
func (s *service) tableFor(kind api.TableType, family *api.Family, name string) *table {
	if !isLinkState(family) || kind == api.TableType_VRF {
		return nil
	}
	flooding := s.floodingPeers()
	t := &table{kind: kind, peers: map[lsdb.PeerID]netip.Addr{}}
	for _, peer := range flooding {
		t.peers[peer.ID] = peer.Address
	}
	if kind == api.TableType_GLOBAL {
		return t
	}
	var found bool
	if t.peer, found = flooding[s.resolve(name)]; !found {
		return nil
	}
	return t
}

// resolveTable gives GoBGP, which knows peers only by address, the name of a table.
func (s *service) resolveTable(kind api.TableType, name string) string {
	if kind == api.TableType_VRF || kind == api.TableType_GLOBAL {
		return name
	}
	return s.resolve(name)
}

// page returns nothing once the peer's session is gone; its ID may be another's.
func (t *table) page(db *lsdb.DB, after uint32) []lsdb.Record {
	if t.kind != api.TableType_ADJ_IN && t.kind != api.TableType_ADJ_OUT {
		return db.Records(after, pageSize)
	}
	if !slices.ContainsFunc(db.Peers(), func(p lsdb.PeerStatus) bool { return p.ID == t.peer.ID && p.Address == t.peer.Address }) {
		return nil
	}
	if t.kind == api.TableType_ADJ_IN {
		return db.RecordsFrom(t.peer.ID, after, pageSize)
	}
	return db.RecordsTo(t.peer.ID, after, pageSize)
}

// row is an NLRI of plain BGP-LS, and the record that it stands for.
type row struct {
	nlri      *bgpls.NLRI
	attribute []byte
	record    *lsdb.Record
}

func (s *service) rows(ctx context.Context, t *table) iter.Seq[row] {
	return func(yield func(row) bool) {
		var page []lsdb.Record
		for after := uint32(0); ctx.Err() == nil; after = page[len(page)-1].ID {
			if s.readDB(func(db *lsdb.DB) { page = t.page(db, after) }); len(page) == 0 {
				return
			}
			for i := range page {
				list, attribute := project.Split(page[i].NLRI, page[i].Attribute)
				for j := range list {
					if !yield(row{&list[j], attribute, &page[i]}) {
						return
					}
				}
			}
		}
	}
}

// GetTable counts what ListPath lists.
func (s *service) GetTable(ctx context.Context, request *api.GetTableRequest) (*api.GetTableResponse, error) {
	t := s.tableFor(request.GetTableType(), request.GetFamily(), request.GetName())
	if t == nil {
		request.Name = s.resolveTable(request.GetTableType(), request.GetName())
		return s.GobgpApiServer.GetTable(ctx, request)
	}
	var count uint64
	for range s.rows(ctx, t) {
		count++
	}
	return &api.GetTableResponse{NumDestination: count, NumPath: count, NumAccepted: count}, status.FromContextError(ctx.Err()).Err()
}

// ListPath gives the link-state tables in binary form only: the gobgp command
// panics on a Prefix NLRI in the structured one.
func (s *service) ListPath(request *api.ListPathRequest, stream api.GobgpApi_ListPathServer) error {
	t := s.tableFor(request.GetTableType(), request.GetFamily(), request.GetName())
	if t == nil {
		request.Name = s.resolveTable(request.GetTableType(), request.GetName())
		return s.GobgpApiServer.ListPath(request, stream)
	}
	wanted, err := newFilter(request.GetPrefixes())
	if err != nil {
		return err
	}
	// The database keeps no ages.
	now := timestamppb.Now()
	for r := range s.rows(stream.Context(), t) {
		if !wanted.matches(r.nlri.Prefix) {
			continue
		}
		nlri := r.nlri.Append(nil)
		var decoded bgp.LsAddrPrefix
		if err := decoded.DecodeFromBytes(nlri); err != nil {
			return status.Errorf(codes.Internal, "GoBGP cannot read %v: %v", r.nlri, err)
		}
		path := &api.Path{
			Family: familyLS, NlriBinary: nlri, PattrsBinary: attributesOf(r), Age: now,
			Best: t.kind != api.TableType_ADJ_IN && t.kind != api.TableType_ADJ_OUT, Stale: r.record.Stale,
		}
		if address, found := t.peers[r.record.From]; found {
			path.NeighborIp = address.WithZone("").String()
			path.SourceAsn, path.SourceId = r.record.FromNode.AS, r.record.FromNode.RouterID.String()
		}
		if err := stream.Send(&api.ListPathResponse{Destination: &api.Destination{Prefix: decoded.String(), Paths: []*api.Path{path}}}); err != nil {
			return err
		}
	}
	return status.FromContextError(stream.Context().Err()).Err()
}

// attributesOf gives the originator's router ID as the next hop, the one that
// an NLRI came with being of no use to SPF, and not kept.
func attributesOf(r row) [][]byte {
	var asPath []byte
	for segment := range slices.Chunk(r.record.Path.Describe().ASPath, 255) {
		asPath = append(asPath, bgp.BGP_ASPATH_ATTR_TYPE_SEQ, byte(len(segment)))
		for _, as := range segment {
			asPath = binary.BigEndian.AppendUint32(asPath, as)
		}
	}
	var list [][]byte
	add := func(flags bgp.BGPAttrFlag, code bgp.BGPAttrType, value []byte) {
		// GoBGP counts an attribute's length, with its header, in 16 bits.
		if len(value) <= 0xffff-4 {
			head := binary.BigEndian.AppendUint16([]byte{byte(flags | bgp.BGP_ATTR_FLAG_EXTENDED_LENGTH), byte(code)}, uint16(len(value)))
			list = append(list, append(head, value...))
		}
	}
	add(bgp.BGP_ATTR_FLAG_TRANSITIVE, bgp.BGP_ATTR_TYPE_ORIGIN, []byte{bgp.BGP_ORIGIN_ATTR_TYPE_IGP})
	add(bgp.BGP_ATTR_FLAG_TRANSITIVE, bgp.BGP_ATTR_TYPE_AS_PATH, asPath)
	add(bgp.BGP_ATTR_FLAG_TRANSITIVE, bgp.BGP_ATTR_TYPE_NEXT_HOP, r.nlri.Local.RouterID.Addr().AsSlice())
	if len(r.attribute) > 0 {
		add(bgp.BGP_ATTR_FLAG_OPTIONAL, bgp.BGP_ATTR_TYPE_LS, r.attribute)
	}
	return list
}
