package speaker

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"

	gobgpapi "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/config/oc"
	"github.com/sirupsen/logrus"
)

// gobgpFile is the gobgp-config file, divided into what we do for it and
// what GoBGP does. No password is in GoBGP's part.
type gobgpFile struct {
	peers     []Peer // we dial and accept for its neighbours as for our own
	keys      map[netip.Prefix]string
	neighbors map[netip.Addr]*gobgpapi.Peer
	rest      *oc.BgpConfigSet // groups, policy, VRFs and so on
}

// CheckGoBGPConfig reports what is wrong with a gobgp-config file, as far as
// that shows without starting GoBGP. It writes a global of GoBGP's, so it is
// not for a process that runs a Speaker.
func CheckGoBGPConfig(path string, log logrus.FieldLogger) error {
	var settings Settings
	settings.BGP.GoBGPConfig = path
	_, err := readGoBGPFile(settings, log)
	return err
}

// OwnsGroup reports whether a peer group is from the gobgp-config file.
func (sp *Speaker) OwnsGroup(name string) bool {
	return slices.ContainsFunc(sp.gobgp.file.rest.PeerGroups, func(g oc.PeerGroup) bool { return g.Config.PeerGroupName == name })
}

func readGoBGPFile(settings Settings, log logrus.FieldLogger) (*gobgpFile, error) {
	f := &gobgpFile{keys: map[netip.Prefix]string{}, neighbors: map[netip.Addr]*gobgpapi.Peer{}, rest: &oc.BgpConfigSet{}}
	if path := settings.BGP.GoBGPConfig; path != "" {
		var err error
		if f.rest, err = parseGoBGPFile(path, log); err != nil {
			return nil, fmt.Errorf("gobgp-config %w", err)
		}
		if err := f.takeSockets(); err != nil {
			return nil, fmt.Errorf("gobgp-config %s: %w", path, err)
		}
	}
	global := &f.rest.Global.Config
	routerID := settings.ID.RouterID.String()
	if settings.ID.AS != 0 && (cmp.Or(global.As, settings.ID.AS) != settings.ID.AS || cmp.Or(global.RouterId, routerID) != routerID) {
		log.WithField("file", settings.BGP.GoBGPConfig).Warnf("the AS and router ID in [global] are ignored: this router is %v", settings.ID)
	}
	global.As, global.RouterId, global.Port = settings.ID.AS, routerID, -1
	return f, nil
}

// takeSockets moves the neighbours and all passwords out of GoBGP's part.
func (f *gobgpFile) takeSockets() error {
	for _, n := range f.rest.Neighbors {
		peer, err := foreignPeer(&n)
		if err != nil {
			return err
		}
		if f.neighbors[peer.Address] != nil {
			return fmt.Errorf("neighbor %v is there twice", peer.Address)
		}
		if peer.Password != "" {
			f.keys[peer.keyScope()] = peer.Password
		}
		// Reading the file filled these in from its [global], which does not count.
		if n.Config.LocalAs == f.rest.Global.Config.As {
			n.Config.LocalAs = 0
		}
		n.State.LocalAs = 0
		n.Config.AuthPassword, n.Transport.Config.PassiveMode = "", true
		described := oc.NewPeerFromConfigStruct(&n)
		described.Conf.NeighborAddress = peer.Address.String()
		described.State.NeighborAddress = peer.Address.String()
		described.RouteReflector.RouteReflectorClusterId = string(n.RouteReflector.Config.RouteReflectorClusterId)
		f.peers, f.neighbors[peer.Address] = append(f.peers, peer), described
	}
	f.rest.Neighbors = nil
	for i := range f.rest.PeerGroups {
		group := &f.rest.PeerGroups[i]
		for _, dynamic := range f.rest.DynamicNeighbors {
			prefix, err := netip.ParsePrefix(dynamic.Config.Prefix)
			if err != nil {
				return fmt.Errorf("dynamic neighbor: %w", err)
			}
			if dynamic.Config.PeerGroup == group.Config.PeerGroupName && group.Config.AuthPassword != "" {
				f.keys[prefix.Masked()] = group.Config.AuthPassword
			}
		}
		group.Config.AuthPassword, group.Transport.Config.PassiveMode = "", true
	}
	return nil
}

func foreignPeer(n *oc.Neighbor) (Peer, error) {
	address, err := netip.ParseAddr(n.State.NeighborAddress)
	if err != nil {
		return Peer{}, fmt.Errorf("neighbor-address: %w", err)
	}
	transport := n.Transport.Config
	peer := Peer{foreign: true, bindDevice: transport.BindInterface}
	peer.Address, peer.AS, peer.Password = address.Unmap(), n.Config.PeerAs, n.Config.AuthPassword
	peer.Port, peer.Passive = transport.RemotePort, transport.PassiveMode
	peer.HoldTime = time.Duration(n.Timers.Config.HoldTime) * time.Second
	peer.RouteReflectorClient = n.RouteReflector.Config.RouteReflectorClient
	local, err := netip.ParseAddr(transport.LocalAddress)
	if err != nil {
		return Peer{}, fmt.Errorf("neighbor %v: local-address: %w", address, err)
	}
	if !local.IsUnspecified() {
		peer.LocalAddress = local
	}
	if n.TtlSecurity.Config.Enabled {
		peer.TTLSecurity = uint8(maxTTL + 1 - int(n.TtlSecurity.Config.TtlMin))
	}
	for _, f := range n.AfiSafis {
		peer.Families = append(peer.Families, string(f.Config.AfiSafiName))
	}
	return peer, nil
}
