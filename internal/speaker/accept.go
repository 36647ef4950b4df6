package speaker

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"github.com/bgpspf/bgpspf/internal/fabrickey"
)

const (
	// A neighbour may hear our hello, and dial, a moment before we hear its
	// own. Its connection waits this long for SetPeers to name it.
	strangerPatience = 2 * time.Second
	maxStrangers     = 256
	maxDynamicPeers  = 4096
	acceptRetry      = 100 * time.Millisecond
)

// connection is an open TCP connection that no peer has taken yet.
type connection struct {
	tcp *net.TCPConn
	endpoints
	inbound bool
	secret  string       // what the listener demanded of an inbound one
	key     fabrickey.ID // what it was opened with
}

func (c *connection) close() { _ = c.tcp.Close() }

// reject tells the other end why it gets no session. The socket is new, so
// the write cannot block.
func (c *connection) reject(reason *notification) {
	_, _ = c.tcp.Write(reason.message())
	c.close()
}

// admit checks an inbound connection against its peer's settings.
func (c *connection) admit(peer Peer) error {
	keys := peer.keys.All()
	i := slices.IndexFunc(keys, func(key fabrickey.Key) bool { return peer.secret(key) == c.secret })
	if i < 0 {
		return errors.New("refused a connection that was not signed with this peer's password or key; peers that share an address or a range must share those")
	}
	c.key = keys[i].ID()
	if local := peer.LocalAddress.WithZone(""); local.IsValid() && !peer.Discovered && local != c.local.Addr().WithZone("") {
		return fmt.Errorf("refused a connection to %v: local-address is %v", c.local.Addr(), local)
	}
	return withSocket(c.tcp, func(fd int) error {
		if ttl, known := synTTL(fd); known && ttl < peer.leastTTL() {
			return fmt.Errorf("refused a connection that arrived with TTL %d: TTL security needs at least %d", ttl, peer.leastTTL())
		}
		// Setting the key again shuts out a connection that was opened just
		// before the listener had it.
		return protect(fd, peer, keys[i])
	})
}

func (sp *Speaker) acceptLoop(listener *net.TCPListener) {
	for {
		tcp, err := listener.AcceptTCP()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			sp.refusals.Do(func() { sp.log.WithError(err).Warn("cannot accept BGP connections") })
			time.Sleep(acceptRetry)
			continue
		}
		c := &connection{tcp: tcp, inbound: true}
		if c.endpoints, err = endpointsOf(tcp); err != nil {
			c.close()
			continue
		}
		c.secret = sp.listeners.keyFor(c.remote.Addr())
		changed, taken := sp.deliver(c)
		if taken {
			continue
		}
		select {
		case sp.strangers <- struct{}{}:
			sp.running.Go(func() {
				sp.holdStranger(c, changed)
				<-sp.strangers
			})
		default:
			sp.refuse(c)
		}
	}
}

// deliver gives a connection to its peer. If there is none, it returns a
// channel that closes when the peers next change.
func (sp *Speaker) deliver(c *connection) (changed <-chan struct{}, taken bool) {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	if sp.stopped {
		c.close()
		return nil, true
	}
	address := c.remote.Addr()
	p := sp.peers[address]
	if p == nil {
		settings, inRange := sp.rangeFor(address)
		if !inRange || sp.dynamicPeers >= maxDynamicPeers {
			return sp.peersChanged, false
		}
		p = sp.startPeer(settings)
	}
	select {
	case p.arrivals <- c:
	default:
		c.close()
	}
	return nil, true
}

// rangeFor returns the settings that the longest range gives an address.
func (sp *Speaker) rangeFor(address netip.Addr) (best Peer, found bool) {
	for _, r := range sp.ranges {
		if r.Range.Contains(address.WithZone("")) && (!found || r.Range.Bits() > best.Range.Bits()) {
			best, found = r, true
		}
	}
	best.Address, best.Passive = address, true
	return best, found
}

func (sp *Speaker) holdStranger(c *connection, changed <-chan struct{}) {
	if sp.gobgp.adopt(sp.ctx, c) {
		return
	}
	patience := time.NewTimer(strangerPatience)
	defer patience.Stop()
	for taken := false; !taken; changed, taken = sp.deliver(c) {
		select {
		case <-changed:
		case <-sp.ctx.Done():
		case <-patience.C:
			sp.refuse(c)
			return
		}
	}
}

func (sp *Speaker) refuse(c *connection) {
	sp.refusals.Do(func() {
		sp.log.WithField("address", c.remote.Addr().String()).
			Warn("refused a BGP connection: the address is no neighbour's, or its range is full")
	})
	c.reject(cease(bgp.BGP_ERROR_SUB_CONNECTION_REJECTED, ""))
}
