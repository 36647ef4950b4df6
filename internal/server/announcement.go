package server

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"

	"github.com/bgpspf/bgpspf/api"
	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/routable"
	"github.com/bgpspf/bgpspf/internal/text"
)

// maxListed bounds SRLGs and tags, so that an NLRI fits a 4,096-byte UPDATE.
const maxListed = 256

// announcement is an NLRI that a controller injects or retracts.
type announcement struct {
	nlri      bgpls.NLRI
	attribute bgpls.Attribute
}

func parseAnnouncements(nodes []*api.NodeState, links []*api.LinkState, prefixes []*api.PrefixState) ([]announcement, error) {
	all, err := appendParsed(nil, "nodes", nodes, parseNode)
	if err == nil {
		all, err = appendParsed(all, "links", links, parseLink)
	}
	if err == nil {
		all, err = appendParsed(all, "prefixes", prefixes, parsePrefix)
	}
	return all, err
}

func appendParsed[State interface{ GetStatus() api.SpfStatus }](all []announcement, field string, states []State, parse func(State) (announcement, error)) ([]announcement, error) {
	for i, state := range states {
		a, err := parse(state)
		if err == nil {
			a.attribute.Status, err = parseStatus(state.GetStatus())
		}
		if err == nil {
			err = a.nlri.Check()
		}
		if err != nil {
			return nil, fmt.Errorf("%s[%d]: %w", field, i, err)
		}
		all = append(all, a)
	}
	return all, nil
}

func parseStatus(given api.SpfStatus) (bgpls.Status, error) {
	for status, name := range spfStatuses {
		if name == given {
			return status, nil
		}
	}
	if given != api.SpfStatus_SPF_STATUS_UNSPECIFIED {
		return 0, fmt.Errorf("there is no status %d", given)
	}
	return bgpls.StatusUp, nil
}

func parseNode(state *api.NodeState) (announcement, error) {
	id, err := state.Node.ID()
	return announcement{
		bgpls.NLRI{Type: bgpls.NodeNLRI, Protocol: bgpls.Direct, Local: id},
		bgpls.Attribute{Name: state.Node.GetName()},
	}, err
}

func parseLink(state *api.LinkState) (announcement, error) {
	local, localErr := state.Local.ID()
	remote, remoteErr := state.Remote.ID()
	ends, endsErr := parseLinkEnds(state)
	return announcement{
		bgpls.NLRI{Type: bgpls.LinkNLRI, Protocol: bgpls.Direct, Local: local, Remote: remote, Link: ends},
		bgpls.Attribute{Name: state.Port, Metric: state.Metric, HasMetric: true, Bandwidth: float32(state.Bandwidth / 8), SRLGs: state.Srlgs},
	}, cmp.Or(localErr, remoteErr, endsErr)
}

func parseLinkEnds(state *api.LinkState) (ends bgpls.LinkDescriptor, err error) {
	if ends.LocalIPv4, ends.RemoteIPv4, err = parseAddresses(state.LocalIpv4, state.RemoteIpv4, bgpls.IPv4); err != nil {
		return ends, err
	}
	if ends.LocalIPv6, ends.RemoteIPv6, err = parseAddresses(state.LocalIpv6, state.RemoteIpv6, bgpls.IPv6); err != nil {
		return ends, err
	}
	switch {
	case ends.Numbered() && (state.LocalId != 0 || state.RemoteId != 0 || len(state.Families) > 0):
		return ends, errors.New("a link has either addresses, or IDs and families")
	case ends.Numbered():
		return ends, nil
	case state.LocalId == 0:
		return ends, errors.New("a link needs addresses or a local_id")
	}
	ends.HasIDs, ends.LocalID, ends.RemoteID = true, state.LocalId, state.RemoteId
	for _, family := range state.Families {
		switch family {
		case api.Family_FAMILY_IPV4:
			ends.Families |= bgpls.IPv4
		case api.Family_FAMILY_IPV6:
			ends.Families |= bgpls.IPv6
		default:
			return ends, fmt.Errorf("there is no family %d", family)
		}
	}
	ends.Families = cmp.Or(ends.Families, bgpls.IPv4|bgpls.IPv6)
	return ends, nil
}

func parseAddresses(local, remote string, family bgpls.Families) (_, _ netip.Addr, err error) {
	var pair [2]netip.Addr
	if local == "" && remote == "" {
		return pair[0], pair[1], nil
	}
	for i, word := range []string{local, remote} {
		pair[i], err = netip.ParseAddr(word)
		if err != nil || pair[i].Is4() != (family == bgpls.IPv4) || pair[i].Is6() && pair[i].IsLinkLocalUnicast() || pair[i].Zone() != "" {
			return pair[0], pair[1], fmt.Errorf("a numbered link needs a routable %s address at each end, not %s", family, text.Quote(word))
		}
	}
	return pair[0], pair[1], nil
}

func parsePrefix(state *api.PrefixState) (announcement, error) {
	originator, originatorErr := state.Originator.ID()
	prefix, prefixErr := text.ParsePrefix(state.Prefix)
	a := announcement{
		bgpls.NLRI{Type: bgpls.IPv6PrefixNLRI, Protocol: bgpls.Static, Local: originator, Prefix: prefix},
		bgpls.Attribute{Metric: state.Metric, HasMetric: true, Tags: state.Tags},
	}
	if prefix.Addr().Is4() {
		a.nlri.Type = bgpls.IPv4PrefixNLRI
	}
	return a, cmp.Or(originatorErr, prefixErr, routable.Check(prefix))
}

// checkAttribute refuses what would be cut or misread on the wire.
func (a *announcement) checkAttribute() error {
	switch {
	case len(a.attribute.Name) > bgpls.MaxNameLen:
		return fmt.Errorf("a name has at most %d bytes", bgpls.MaxNameLen)
	case len(a.attribute.SRLGs) > maxListed || len(a.attribute.Tags) > maxListed:
		return fmt.Errorf("there may be at most %d SRLGs or tags", maxListed)
	case a.attribute.Status == bgpls.StatusNoTransit && a.nlri.Type != bgpls.NodeNLRI:
		return errors.New("only a node can be no-transit")
	case a.nlri.Type == bgpls.LinkNLRI && a.attribute.Metric == 0:
		return errors.New("a link's metric is at least 1")
	}
	return nil
}
