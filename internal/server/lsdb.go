package server

import (
	"fmt"
	"math"
	"slices"
	"strconv"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/text"
)

var spfStatuses = map[bgpls.Status]api.SpfStatus{
	bgpls.StatusUp:          api.SpfStatus_SPF_STATUS_UP,
	bgpls.StatusUnreachable: api.SpfStatus_SPF_STATUS_UNREACHABLE,
	bgpls.StatusNoTransit:   api.SpfStatus_SPF_STATUS_NO_TRANSIT,
}

func (s *service) ListLsdb(request *api.ListLsdbRequest, stream api.RouterService_ListLsdbServer) error {
	originator, err := s.findOriginator(request.Originator)
	if err != nil {
		return err
	}
	wanted := func(t api.NlriType) bool { return len(request.Types) == 0 || slices.Contains(request.Types, t) }
	pager := (*lsdb.DB).Records
	if !wanted(api.NlriType_NLRI_TYPE_PREFIX) && !wanted(api.NlriType_NLRI_TYPE_OTHER) && !wanted(api.NlriType_NLRI_TYPE_VALUE) {
		pager = (*lsdb.DB).TopologyRecords
	}
	names := s.newNamer()
	entries := func(yield func(*api.LsdbEntry) bool) {
		for record := range s.records(pager) {
			nlri, _ := bgpls.ParseNLRI(record.NLRI) // it was parsed when it was stored
			if !wanted(nlriType(&nlri)) || request.Originator != "" && nlri.Local != originator {
				continue
			}
			entry := &api.LsdbEntry{Nlri: record.NLRI, Attribute: record.Attribute}
			if !request.Raw {
				entry = decodeRecord(record, names)
			}
			if !yield(entry) {
				return
			}
		}
	}
	return sendChunks(entries, func(chunk []*api.LsdbEntry) error { return stream.Send(&api.ListLsdbResponse{Entries: chunk}) })
}

func (s *service) findOriginator(name string) (bgpls.NodeID, error) {
	if name == "" {
		return bgpls.NodeID{}, nil
	}
	model, err := s.model((*lsdb.DB).TopologyRecords)
	if err != nil {
		return bgpls.NodeID{}, err
	}
	i, err := model.Find(name)
	if err != nil {
		return bgpls.NodeID{}, status.Error(codes.NotFound, err.Error())
	}
	return model.Nodes[i].ID, nil
}

func nlriType(nlri *bgpls.NLRI) api.NlriType {
	switch t := nlri.Type; {
	case nlri.Key() != "":
		return api.NlriType_NLRI_TYPE_VALUE
	case t == bgpls.NodeNLRI:
		return api.NlriType_NLRI_TYPE_NODE
	case t == bgpls.LinkNLRI:
		return api.NlriType_NLRI_TYPE_LINK
	case t.IsPrefix():
		return api.NlriType_NLRI_TYPE_PREFIX
	}
	return api.NlriType_NLRI_TYPE_OTHER
}

func decodeRecord(record *lsdb.Record, names namer) *api.LsdbEntry {
	// Both were parsed when they were stored.
	nlri, _ := bgpls.ParseNLRI(record.NLRI)
	attribute, _ := bgpls.ParseAttribute(nlri.Type, record.Attribute)
	entry := &api.LsdbEntry{
		Nlri: record.NLRI, Attribute: record.Attribute, Type: nlriType(&nlri), Sequence: record.Sequence,
		Local: record.Own, Stale: record.Stale, Copies: uint32(record.Copies), AsPath: record.Path.Describe().ASPath,
		Problem: whyNotInSPF(record, &nlri, &attribute),
	}
	if record.From != 0 {
		entry.LearnedFrom = names.of(record.FromNode)
	}
	state := spfStatuses[attribute.Status]
	switch entry.Type {
	case api.NlriType_NLRI_TYPE_NODE:
		entry.State = &api.LsdbEntry_Node{Node: &api.NodeState{Node: apiNode(nlri.Local, attribute.Name), Status: state}}
	case api.NlriType_NLRI_TYPE_LINK:
		ends := &nlri.Link
		entry.State = &api.LsdbEntry_Link{Link: &api.LinkState{
			Local: names.of(nlri.Local), Remote: names.of(nlri.Remote), LocalId: ends.LocalID, RemoteId: ends.RemoteID,
			LocalIpv4: addressText(ends.LocalIPv4), RemoteIpv4: addressText(ends.RemoteIPv4),
			LocalIpv6: addressText(ends.LocalIPv6), RemoteIpv6: addressText(ends.RemoteIPv6),
			Families: apiFamilies(ends.Families | attribute.Families), Metric: attribute.Metric, Status: state,
			Port: text.Clean(attribute.Name), Bandwidth: bitsPerSecond(attribute.Bandwidth), Srlgs: attribute.SRLGs,
		}}
	case api.NlriType_NLRI_TYPE_PREFIX:
		prefix := &api.PrefixState{Originator: names.of(nlri.Local), Metric: attribute.Metric, Status: state, Tags: attribute.Tags}
		if nlri.Prefix.IsValid() {
			prefix.Prefix = nlri.Prefix.String()
		}
		entry.State = &api.LsdbEntry_Prefix{Prefix: prefix}
	case api.NlriType_NLRI_TYPE_VALUE:
		describeValue(entry, &nlri, &attribute, names)
	}
	return entry
}

func whyNotInSPF(record *lsdb.Record, nlri *bgpls.NLRI, attribute *bgpls.Attribute) string {
	switch {
	case nlriType(nlri) == api.NlriType_NLRI_TYPE_OTHER:
		return fmt.Sprintf("NLRI type %d is not known", uint16(nlri.Type))
	case nlri.Incomplete:
		return "a mandatory descriptor is missing"
	case !record.HasAttribute:
		return "it has no BGP-LS attribute"
	case nlri.Type != bgpls.NodeNLRI && !attribute.HasMetric:
		return "it has no metric"
	}
	return ""
}

func apiFamilies(set bgpls.Families) (families []api.Family) {
	if set&bgpls.IPv4 != 0 {
		families = append(families, api.Family_FAMILY_IPV4)
	}
	if set&bgpls.IPv6 != 0 {
		families = append(families, api.Family_FAMILY_IPV6)
	}
	return families
}

// bitsPerSecond takes the shortest decimal that gives the same float32, so that
// 100G comes back as 100G. What is no bandwidth counts as unknown.
func bitsPerSecond(bytesPerSecond float32) uint64 {
	bits, err := strconv.ParseFloat(strconv.FormatFloat(float64(bytesPerSecond*8), 'e', -1, 32), 64)
	if err != nil || math.IsNaN(bits) || bits < 0 || bits >= math.MaxUint64 {
		return 0
	}
	return uint64(bits)
}
