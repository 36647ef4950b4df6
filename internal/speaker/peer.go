package speaker

import (
	"context"
	"errors"
	"math/rand/v2"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"github.com/sirupsen/logrus"
)

const (
	firstRetry = 50 * time.Millisecond
	lastRetry  = time.Second
	// A lost SYN is sent again only after a second, so early attempts give up
	// sooner than that. Later ones wait long enough for any path.
	firstDialTimeout = 250 * time.Millisecond
	// steadyTime is how long a session must last to reset the back-off.
	steadyTime = 5 * time.Second
	// handshakeLimit bounds the way from a connection to a session.
	handshakeLimit = 30 * time.Second
	// challengeTime is how long a second connection waits for an established
	// one to prove dead.
	challengeTime = time.Second
)

var errDroppedAtOnce = errors.New("the peer closed the connection at once")

// peer is one neighbour, through all its connections.
type peer struct {
	speaker *Speaker
	address netip.Addr
	log     logrus.FieldLogger

	ctx       context.Context
	cancel    context.CancelFunc
	farewell  *notification // set before cancel; nil closes without a word
	added     chan struct{} // closed once GoBGP has the peer, or addError is set
	addError  error
	gone      chan struct{}
	turn      sync.Mutex // held from SessionUp to SessionDown
	receivers sync.WaitGroup

	arrivals            chan *connection
	wakeup              chan struct{}
	unreachable, kicked atomic.Bool
	sent, received      counters

	mu       sync.Mutex
	config   Peer
	machine  machineState
	history  history
	dialling bool

	// The rest belongs to run.
	current, rival *tap // GoBGP gets current; rival takes over if that ends
	currentSince   time.Time
	rivalSince     time.Time
	dialled        chan dialResult
	retry          time.Duration
	nextDial       time.Time
	lastDial       time.Time
}

func newPeer(sp *Speaker, settings Peer) *peer {
	p := &peer{
		speaker: sp, address: settings.Address, log: sp.log.WithField("peer", settings.Address.String()),
		config: settings, retry: firstRetry,
		added: make(chan struct{}), gone: make(chan struct{}),
		arrivals: make(chan *connection, 4), wakeup: make(chan struct{}, 1),
	}
	p.ctx, p.cancel = context.WithCancel(context.Background())
	return p
}

func (p *peer) settings() Peer {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.config
}

func (p *peer) configure(settings Peer) {
	p.mu.Lock()
	startsDialling := p.config.Passive && !settings.Passive || p.config.Port != settings.Port
	changesKind := p.config.dynamic() != settings.dynamic()
	if t := p.machine.tap; t != nil && !p.config.keys.Equal(settings.keys) {
		t.keying.stir()
	}
	p.config = settings
	p.mu.Unlock()
	if startsDialling || changesKind {
		p.kicked.Store(true)
		p.wake()
	}
}

func (p *peer) wake() {
	select {
	case p.wakeup <- struct{}{}:
	default:
	}
}

func (p *peer) waitAdded() error {
	<-p.added
	return p.addError
}

// run keeps one connection in GoBGP's hands until the peer is retired.
func (p *peer) run() {
	p.addError = p.speaker.gobgp.addPeer(p)
	close(p.added)
	if p.addError != nil {
		p.failed(p.addError.Error())
	}
	defer func() {
		p.closeAll()
		if p.addError == nil {
			p.speaker.gobgp.deletePeer(p)
		}
		// A successor starts only when the Handler has heard of the end.
		p.receivers.Wait()
	}()

	timer := time.NewTimer(time.Hour)
	defer timer.Stop()
	for {
		timer.Reset(p.step(time.Now()))
		select {
		case <-p.ctx.Done():
			return
		case <-p.wakeup:
		case <-timer.C:
		case c := <-p.arrivals:
			p.accepted(c)
		case result := <-p.dialled:
			p.dialEnded(result)
		}
	}
}

// step does what is due, and returns how long nothing more will be.
func (p *peer) step(now time.Time) time.Duration {
	p.resolveCollision(now)
	if p.rival != nil && isClosed(p.rival.done) {
		p.rival = nil
	}
	if p.current != nil && !isClosed(p.current.established) && now.Sub(p.currentSince) >= handshakeLimit {
		p.current.notify(&notification{code: bgp.BGP_ERROR_HOLD_TIMER_EXPIRED, reason: "the peer did not complete the OPEN exchange"})
	}
	if p.current != nil && isClosed(p.current.done) {
		if lasted := p.ended(p.current); lasted >= steadyTime {
			p.retry = firstRetry
		}
		p.backOff(now)
		p.current, p.currentSince, p.rival = p.rival, now, nil
	}
	if p.current == nil {
		p.speaker.retireIdle(p)
		return p.dialIfDue(now)
	}
	p.handOver(p.current)
	switch {
	case !isClosed(p.current.established):
		return p.currentSince.Add(handshakeLimit).Sub(now)
	case p.rival != nil:
		return p.rivalSince.Add(challengeTime).Sub(now)
	}
	return time.Hour
}

// resolveCollision chooses between two connections.
//
// We send an OPEN on the current one only. Once the peer has answered there,
// its choice decides: it completes that session or closes it. If it spoke on
// the other one instead, each side waits for the other, and the connection
// dialled by the higher identifier wins (RFC 4271 section 6.8, RFC 6286
// section 2.3). Only the side that must move closes anything, so the two never
// close one each.
func (p *peer) resolveCollision(now time.Time) {
	if p.rival == nil || isClosed(p.rival.done) || isClosed(p.current.done) {
		return
	}
	collision := cease(bgp.BGP_ERROR_SUB_CONNECTION_COLLISION_RESOLUTION, "")
	if isClosed(p.current.established) {
		if now.Sub(p.rivalSince) >= challengeTime {
			p.rival.notify(collision)
		}
		return
	}
	theirs := p.rival.theirOpen.Load()
	if theirs == nil || p.current.theirOpen.Load() != nil {
		return
	}
	theirsWins := theirs.id().Compare(p.speaker.settings.ID) > 0
	if p.rival.inbound == p.current.inbound || p.rival.inbound == theirsWins {
		p.current.notify(collision)
	}
}

func (p *peer) accepted(c *connection) {
	if p.addError != nil || p.isDisabled() {
		c.reject(cease(bgp.BGP_ERROR_SUB_CONNECTION_REJECTED, ""))
		return
	}
	if err := c.admit(p.settings()); err != nil {
		p.failed(err.Error())
		c.close()
		return
	}
	p.open(c)
}

// open starts reading a connection and gives it its place.
func (p *peer) open(c *connection) {
	t := newTap(p, c, p.offer())
	p.speaker.running.Add(1) // for linger
	p.receivers.Go(t.receive)
	if p.current == nil {
		p.current, p.currentSince = t, time.Now()
		return
	}
	if p.rival != nil {
		p.rival.notify(cease(bgp.BGP_ERROR_SUB_CONNECTION_COLLISION_RESOLUTION, ""))
	}
	p.rival, p.rivalSince = t, time.Now()
	if current := p.current; isClosed(current.established) {
		// A peer that rebooted answers this with a reset, which frees the place
		// at once. A live session is never given up for a newcomer.
		current.probe()
	}
}

func (p *peer) offer() offer {
	p.mu.Lock()
	defer p.mu.Unlock()
	settings := p.speaker.settings
	restarting := settings.Restarting && p.history.sessions == 0 && time.Since(p.speaker.started) < settings.BGP.GraceTime
	return offer{
		families: p.config.served(), name: settings.Name, graceTime: settings.BGP.GraceTime,
		wantsView: settings.WantsView, restarting: restarting, keptForwarding: restarting || p.history.sessions > 0,
	}
}

func (p *peer) backOff(now time.Time) {
	// Jitter keeps two routers from colliding again and again.
	p.nextDial = now.Add(p.retry - rand.N(p.retry/4))
	p.retry = min(2*p.retry, lastRetry)
}

func (p *peer) dialIfDue(now time.Time) time.Duration {
	settings := p.settings()
	if settings.Passive || p.dialled != nil || p.addError != nil || p.isDisabled() {
		return time.Hour
	}
	if soonest := p.lastDial.Add(firstRetry); p.kicked.Swap(false) && soonest.Before(p.nextDial) {
		p.nextDial = soonest
	}
	if now.Before(p.nextDial) {
		return p.nextDial.Sub(now)
	}
	p.lastDial = now
	p.setDialling(true)
	dialled, timeout := make(chan dialResult, 1), max(firstDialTimeout, 2*p.retry)
	p.dialled = dialled
	// A dial is never cancelled for an inbound connection: the peer may have
	// chosen this one already.
	go func() { dialled <- connect(p.ctx, settings, timeout) }()
	return time.Hour
}

func (p *peer) dialEnded(result dialResult) {
	p.dialled = nil
	p.setDialling(false)
	p.unreachable.Store(result.err != nil)
	switch {
	case result.err == nil:
		p.open(result.connection)
	case p.current == nil && p.ctx.Err() == nil:
		p.failed(result.err.Error())
		// The time spent waiting for an answer counts towards the pause.
		p.backOff(p.lastDial)
	}
}

func (p *peer) closeAll() {
	for _, t := range []*tap{p.current, p.rival} {
		switch {
		case t == nil:
		case p.farewell != nil:
			t.notify(p.farewell)
		default:
			t.end(ending{reason: "the daemon is restarting", routine: true}, nil)
		}
	}
	if p.current != nil {
		p.ended(p.current)
	}
	if p.dialled != nil {
		if result := <-p.dialled; result.err == nil {
			result.connection.close()
		}
	}
	for len(p.arrivals) > 0 {
		(<-p.arrivals).close()
	}
}
