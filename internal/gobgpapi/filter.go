package gobgpapi

import (
	"net/netip"
	"slices"

	api "github.com/osrg/gobgp/v3/api"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/bgpspf/bgpspf/internal/routable"
)

// filter picks Prefix NLRI. An empty one lets every NLRI pass.
type filter []lookup

type lookup struct {
	prefix netip.Prefix
	kind   api.TableLookupPrefix_Type
}

func newFilter(lookups []*api.TableLookupPrefix) (filter, error) {
	var f filter
	for _, l := range lookups {
		if address, err := netip.ParseAddr(l.GetPrefix()); err == nil {
			f = append(f, lookup{netip.PrefixFrom(address, address.BitLen()), api.TableLookupPrefix_SHORTER})
			continue
		}
		prefix, err := netip.ParsePrefix(l.GetPrefix())
		if err != nil {
			return nil, status.Errorf(codes.InvalidArgument, "%q is neither an address nor a prefix", l.GetPrefix())
		}
		f = append(f, lookup{prefix.Masked(), l.GetType()})
	}
	return f, nil
}

func (f filter) matches(prefix netip.Prefix) bool {
	return len(f) == 0 || slices.ContainsFunc(f, func(l lookup) bool {
		switch l.kind {
		case api.TableLookupPrefix_LONGER:
			return routable.Inside(prefix, l.prefix)
		case api.TableLookupPrefix_SHORTER:
			return routable.Inside(l.prefix, prefix)
		default:
			return l.prefix == prefix
		}
	})
}
