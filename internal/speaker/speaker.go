package speaker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	gobgpapi "github.com/osrg/gobgp/v3/api"
	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"github.com/sirupsen/logrus"
	"golang.org/x/time/rate"

	"github.com/bgpspf/bgpspf/internal/fabrickey"
)

var linkLocalRange = netip.MustParsePrefix("fe80::/10")

// Speaker holds the BGP sessions of one router.
type Speaker struct {
	settings  Settings
	handler   Handler
	log       logrus.FieldLogger
	started   time.Time
	gobgp     *gobgp
	listeners *listeners
	nextHops  *nextHops

	ctx       context.Context
	cancel    context.CancelFunc
	running   sync.WaitGroup
	strangers chan struct{} // a slot for each connection from an unknown address
	refusals  rate.Sometimes

	mu           sync.Mutex
	peers        map[netip.Addr]*peer
	leaving      map[netip.Addr]*peer // the last retired peer of an address, until it is gone
	given        []Peer               // to SetPeers
	secrets      secrets
	ranges       []Peer
	keyErrors    map[netip.Prefix]error
	dynamicPeers int
	peersChanged chan struct{}
	stopped      bool
}

// Start opens the BGP port and starts the peers of the gobgp-config file.
func Start(settings Settings, handler Handler, log logrus.FieldLogger) (*Speaker, error) {
	sp := &Speaker{
		settings: settings, handler: handler, log: log, started: time.Now(),
		secrets:   secrets{settings.Keys, settings.BGP.Password},
		strangers: make(chan struct{}, maxStrangers), refusals: rate.Sometimes{Interval: 10 * time.Second},
		peers: map[netip.Addr]*peer{}, leaving: map[netip.Addr]*peer{}, peersChanged: make(chan struct{}),
	}
	file, err := readGoBGPFile(settings, log)
	if err != nil {
		return nil, err
	}
	if sp.listeners, err = listen(settings.BGP.ListenPort); err != nil {
		return nil, err
	}
	if refused := sp.listeners.setKeys(sp.wantedKeys(file, nil)); len(refused) > 0 {
		sp.listeners.close()
		return nil, errors.Join(slices.Collect(maps.Values(refused))...)
	}
	if sp.gobgp, err = startGoBGP(settings, file, log); err != nil {
		sp.listeners.close()
		return nil, err
	}
	sp.ctx, sp.cancel = context.WithCancel(context.Background())
	if sp.nextHops, err = watchNextHops(sp.ctx, sp.gobgp.server, log); err != nil {
		sp.Stop(false)
		return nil, err
	}
	sp.running.Go(func() { sp.nextHops.run(sp.ctx) })
	sp.SetPeers(nil)
	for _, p := range sp.peerList() {
		if err := p.waitAdded(); err != nil {
			sp.Stop(false)
			return nil, fmt.Errorf("%s: neighbor %v: %w", settings.BGP.GoBGPConfig, p.address, err)
		}
	}
	for _, listener := range sp.listeners.all() {
		sp.running.Go(func() { sp.acceptLoop(listener) })
	}
	return sp, nil
}

// Port returns the port that the speaker listens on.
func (sp *Speaker) Port() uint16 { return sp.listeners.port() }

// API returns GoBGP's gRPC service. It is unguarded: it shows passwords, and
// calls that stop GoBGP or change the peers listed by Peers must not reach it.
func (sp *Speaker) API() gobgpapi.GobgpApiServer { return sp.gobgp.private.service() }

// SetPeers takes all the peers that are wanted and applies the difference. It
// does not wait for any of them. A session is reset only if its AS, local
// address, password, TTL security or families change; a new hold time or port
// applies to the next one. Of two entries for one address the first counts.
func (sp *Speaker) SetPeers(peers []Peer) {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	sp.given = slices.Clone(peers)
	sp.applyPeers()
}

// SetSecrets replaces the fabric keys, and the password of discovered peers.
// Sessions move to another key while they run; one that cannot is reset.
func (sp *Speaker) SetSecrets(keys fabrickey.Ring, password string) {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	sp.secrets = secrets{keys, password}
	sp.applyPeers()
}

func (sp *Speaker) applyPeers() {
	if sp.stopped {
		return
	}
	all := slices.Clone(sp.gobgp.file.peers)
	for _, p := range sp.given {
		all = append(all, p.withDefaults(sp.settings.BGP, sp.secrets))
	}
	wanted := make(map[netip.Addr]Peer, len(all))
	sp.ranges = nil
	for _, p := range all {
		if first, taken := wanted[p.Address]; taken {
			if first.foreign {
				sp.log.WithField("peer", p.Address.String()).Error("neighbour ignored: gobgp-config has one with the same address")
			}
		} else if p.Address.IsValid() {
			wanted[p.Address] = p
		} else if p.Range.IsValid() {
			sp.ranges = append(sp.ranges, p)
		}
	}
	sp.setKeys(all)

	for address, p := range sp.peers {
		old := p.settings()
		next, stays := wanted[address]
		if !stays && old.dynamic() {
			next, stays = sp.rangeFor(address)
		}
		switch {
		case !stays:
			sp.retire(p, cease(bgp.BGP_ERROR_SUB_PEER_DECONFIGURED, ""))
		case !old.sameSession(next):
			sp.retire(p, cease(bgp.BGP_ERROR_SUB_OTHER_CONFIGURATION_CHANGE, ""))
		default:
			sp.countDynamic(old, -1)
			sp.countDynamic(next, +1)
			p.configure(next)
		}
	}
	for address, p := range wanted {
		if sp.peers[address] == nil {
			sp.startPeer(p)
		}
	}
	close(sp.peersChanged)
	sp.peersChanged = make(chan struct{})
}

func (sp *Speaker) setKeys(peers []Peer) {
	refused := sp.listeners.setKeys(sp.wantedKeys(sp.gobgp.file, peers))
	for scope, err := range refused {
		if sp.keyErrors[scope] == nil {
			sp.log.WithError(err).Error("no connection will be accepted from this neighbour")
		}
	}
	sp.keyErrors = refused
}

func (sp *Speaker) wantedKeys(file *gobgpFile, peers []Peer) map[netip.Prefix]string {
	keys := maps.Clone(file.keys)
	// With the key in place before a neighbour is discovered, its first SYN is
	// not dropped. That would lock out a link-local peer that has no password.
	shared := cmp.Or(sp.secrets.keys.Signer().TCP(), sp.secrets.password)
	ahead := shared != "" && sp.listeners.ipv6 != nil
	for _, p := range peers {
		switch scope, secret := p.keyScope(), p.secret(p.keys.Signer()); {
		case secret == "":
			ahead = ahead && !scope.Overlaps(linkLocalRange)
		case keys[scope] == "":
			keys[scope] = secret
		}
	}
	if ahead && keys[linkLocalRange] == "" {
		keys[linkLocalRange] = shared
	}
	return keys
}

// startPeer and retire are called with sp.mu held.

func (sp *Speaker) startPeer(settings Peer) *peer {
	predecessor := sp.leaving[settings.Address]
	p := newPeer(sp, settings)
	sp.peers[p.address] = p
	sp.countDynamic(settings, +1)
	sp.running.Go(func() {
		if predecessor != nil {
			<-predecessor.gone
		}
		p.run()
		sp.mu.Lock()
		defer sp.mu.Unlock()
		if sp.leaving[p.address] == p {
			delete(sp.leaving, p.address)
		}
		close(p.gone)
	})
	return p
}

func (sp *Speaker) retire(p *peer, farewell *notification) {
	delete(sp.peers, p.address)
	sp.leaving[p.address] = p
	sp.countDynamic(p.settings(), -1)
	p.farewell = farewell
	p.cancel()
}

func (sp *Speaker) countDynamic(settings Peer, change int) {
	if settings.dynamic() {
		sp.dynamicPeers += change
	}
}

// retireIdle removes a peer that came from a range and has no connection left.
func (sp *Speaker) retireIdle(p *peer) {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	if sp.peers[p.address] == p && p.settings().dynamic() && len(p.arrivals) == 0 {
		sp.retire(p, nil)
	}
}

func (sp *Speaker) peerList() []*peer {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	return slices.Collect(maps.Values(sp.peers))
}

// Kick tells the peers that could not be reached to dial again now, because
// routes have changed.
func (sp *Speaker) Kick() {
	for _, p := range sp.peerList() {
		if p.unreachable.CompareAndSwap(true, false) {
			p.kicked.Store(true)
			p.wake()
		}
	}
}

// Stop ends every session and returns after the last Handler call. A graceful
// stop sends no NOTIFICATION, so that peers keep our NLRI (RFC 4724).
func (sp *Speaker) Stop(graceful bool) {
	sp.mu.Lock()
	if sp.stopped {
		sp.mu.Unlock()
		return
	}
	sp.stopped = true
	sp.listeners.close()
	farewell := cease(bgp.BGP_ERROR_SUB_ADMINISTRATIVE_SHUTDOWN, "the daemon is stopping")
	if graceful {
		farewell = nil
	}
	for _, p := range sp.peers {
		sp.retire(p, farewell)
	}
	sp.mu.Unlock()
	sp.cancel()
	sp.running.Wait()
	sp.gobgp.stop()
}
