package speaker

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"reflect"
	"sync"
	"time"

	gobgpapi "github.com/osrg/gobgp/v3/api"
	gobgpconfig "github.com/osrg/gobgp/v3/pkg/config"
	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"github.com/osrg/gobgp/v3/pkg/server"
	"github.com/sirupsen/logrus"

	"github.com/bgpspf/bgpspf/internal/config"
)

// probeLimit bounds the start-up check; only a failing one uses it up.
const probeLimit = 30 * time.Second

// observer hears what GoBGP does with one peer.
type observer interface {
	stateChanged(privateFSM, bgp.FSMState)
	setDisabled(bool)
}

// gobgp is the embedded GoBGP server.
type gobgp struct {
	server   *server.BgpServer
	private  privateServer
	settings Settings
	file     *gobgpFile
	log      logrus.FieldLogger
	accepted chan *net.TCPConn

	mu        sync.Mutex
	observers map[string]observer // by GoBGP's key: the address as text
	fatal     error               // the first thing that GoBGP would have exited for
}

func startGoBGP(settings Settings, file *gobgpFile, log logrus.FieldLogger) (*gobgp, error) {
	const unfit = "this build's GoBGP does not fit bgpspf; build with the version in go.mod: %w"
	if err := checkLayout(reflect.TypeFor[server.BgpServer]()); err != nil {
		return nil, fmt.Errorf(unfit, err)
	}
	g := &gobgp{settings: settings, file: file, log: log, accepted: make(chan *net.TCPConn), observers: map[string]observer{}}
	g.server = server.NewBgpServer(server.LoggerOption(gobgpLogger{g}))
	g.private = privateOf(g.server)
	g.private.setAcceptQueue(g.accepted)
	go g.server.Serve()

	_, err := gobgpconfig.InitialConfig(context.Background(), g.server, file.rest, false)
	g.mu.Lock()
	err = errors.Join(err, g.fatal)
	g.mu.Unlock()
	if err != nil {
		g.stop()
		return nil, fmt.Errorf("starting GoBGP with gobgp-config %q: %w", settings.BGP.GoBGPConfig, err)
	}
	if err := g.probe(); err != nil {
		g.stop()
		return nil, fmt.Errorf(unfit, err)
	}
	return g, nil
}

// stop removes the peers that are left. With none, StopBgp would only clear the
// settings, under the state machines of deleted peers that are still ending.
func (g *gobgp) stop() {
	left := false
	err := g.server.ListPeer(context.Background(), &gobgpapi.ListPeerRequest{}, func(*gobgpapi.Peer) { left = true })
	if left || err != nil {
		_ = g.server.StopBgp(context.Background(), &gobgpapi.StopBgpRequest{})
	}
}

type probe chan bgp.FSMState

func (p probe) setDisabled(bool) {}

func (p probe) stateChanged(_ privateFSM, state bgp.FSMState) {
	select {
	case p <- state:
	default:
	}
}

// probe checks that GoBGP reports changes of state, with a passive peer that
// nothing can connect from.
func (g *gobgp) probe() error {
	const key = "0.0.0.0"
	states := make(probe, 1)
	err := g.add(key, states, &gobgpapi.Peer{
		Conf:      &gobgpapi.PeerConf{NeighborAddress: key},
		Transport: &gobgpapi.Transport{PassiveMode: true},
	})
	if err != nil {
		return err
	}
	defer g.delete(key)
	select {
	case <-states:
		return nil
	case <-time.After(probeLimit):
		return errors.New("it does not report changes of state")
	}
}

func (g *gobgp) observe(key string, o observer) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if o == nil {
		delete(g.observers, key)
	} else {
		g.observers[key] = o
	}
}

func (g *gobgp) observer(key string) observer {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.observers[key]
}

func (g *gobgp) add(key string, o observer, peer *gobgpapi.Peer) error {
	// A peer that was added through GoBGP's API gives way.
	g.delete(key)
	g.observe(key, o)
	err := g.server.AddPeer(context.Background(), &gobgpapi.AddPeerRequest{Peer: peer})
	if err != nil {
		g.observe(key, nil)
	}
	return err
}

func (g *gobgp) delete(key string) {
	// The only error is that there is no such peer.
	_ = g.server.DeletePeer(context.Background(), &gobgpapi.DeletePeerRequest{Address: key})
	g.observe(key, nil)
}

func (g *gobgp) addPeer(p *peer) error {
	peer, isForeign := g.file.neighbors[p.address]
	if !isForeign {
		var err error
		if peer, err = g.describe(p.settings()); err != nil {
			return err
		}
	}
	p.setDisabled(peer.GetConf().GetAdminDown())
	return g.add(p.address.String(), p, peer)
}

func (g *gobgp) deletePeer(p *peer) { g.delete(p.address.String()) }

// describe returns a peer as GoBGP is to know it: passive, and with no
// password, since the sockets are ours.
func (g *gobgp) describe(p Peer) (*gobgpapi.Peer, error) {
	anyAddress := netip.IPv6Unspecified()
	if p.Address.Is4() {
		anyAddress = netip.IPv4Unspecified()
	}
	hold := uint64(p.HoldTime / time.Second)
	peer := &gobgpapi.Peer{
		Conf:         &gobgpapi.PeerConf{NeighborAddress: p.Address.String(), PeerAsn: p.AS},
		Transport:    &gobgpapi.Transport{PassiveMode: true, LocalAddress: anyAddress.String()},
		Timers:       &gobgpapi.Timers{Config: &gobgpapi.TimersConfig{HoldTime: hold, KeepaliveInterval: hold / 3}},
		EbgpMultihop: &gobgpapi.EbgpMultihop{Enabled: p.AS != g.settings.ID.AS, MultihopTtl: maxTTL},
	}
	if p.RouteReflectorClient {
		peer.RouteReflector = &gobgpapi.RouteReflector{RouteReflectorClient: true}
		if cluster := g.settings.BGP.ClusterID; cluster.IsValid() {
			peer.RouteReflector.RouteReflectorClusterId = cluster.String()
		}
	}
	var list []bgp.RouteFamily
	if p.served().tapped() {
		// BGP-LS stands in for BGP-LS-SPF too: with no family at all, GoBGP
		// would offer unicast.
		list = append(list, bgp.RF_LS)
	}
	for _, name := range p.Families {
		if name == config.FamilyLSSPF || name == config.FamilyLS {
			continue
		}
		f, err := bgp.GetRouteFamily(name)
		if err != nil {
			return nil, fmt.Errorf("unknown family %q", name)
		}
		list = append(list, f)
	}
	for _, f := range list {
		afi, safi := bgp.RouteFamilyToAfiSafi(f)
		peer.AfiSafis = append(peer.AfiSafis, &gobgpapi.AfiSafi{Config: &gobgpapi.AfiSafiConfig{
			Enabled: true, Family: &gobgpapi.Family{Afi: gobgpapi.Family_Afi(afi), Safi: gobgpapi.Family_Safi(safi)},
		}})
	}
	return peer, nil
}

// adopt gives GoBGP a connection that is for a peer which only it knows: one
// of its dynamic neighbours, or one that was added through its API.
func (g *gobgp) adopt(ctx context.Context, c *connection) bool {
	address, known := c.remote.Addr(), false
	if g.observer(address.String()) != nil {
		return false // one of ours that is on its way out
	}
	_ = g.server.ListPeer(ctx, &gobgpapi.ListPeerRequest{Address: address.String()}, func(*gobgpapi.Peer) { known = true })
	_ = g.server.ListDynamicNeighbor(ctx, &gobgpapi.ListDynamicNeighborRequest{}, func(n *gobgpapi.DynamicNeighbor) {
		prefix, err := netip.ParsePrefix(n.GetPrefix())
		known = known || err == nil && prefix.Contains(address)
	})
	if !known || g.observer(address.String()) != nil {
		return false
	}
	select {
	case g.accepted <- c.tcp:
		return true
	case <-ctx.Done():
		return false
	}
}
