package bfd

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"golang.org/x/time/rate"

	"github.com/bgpspf/bgpspf/internal/onehop"
)

// The UDP ports of RFC 5881 section 4.
const (
	controlPort     = 3784
	firstSourcePort = 49152
	sourcePorts     = 16384
)

const reopenDelay = time.Second

// peer is a session with its own sending socket.
type peer struct {
	session
	auth        authenticator
	wanted      Session
	destination netip.AddrPort
	socket      *onehop.Socket // nil while problem is set
	problem     string
	published   Status
}

func (p *peer) status(overRate bool) Status {
	return Status{
		Generation: p.wanted.Generation, State: p.state, Diagnostic: p.diagnostic, Alive: p.alive,
		Interval: p.txInterval(), DetectTime: p.detectTime(), Error: p.problem, OverRate: overRate,
	}
}

// restless reports whether the peer's packets cannot wait until we send our own.
func (p *peer) restless() bool {
	return p.state != Up || p.polling || !p.periodic() || p.txInterval() > lazyLimit
}

// due reports whether the peer's packets must be read now.
func (p *peer) due(now time.Time, stall time.Duration) bool {
	if p.wanted.Patient && !p.restless() && !p.stalled(stall) {
		// Until the last wake-up before they could matter.
		return now.Add(p.txInterval()).Sub(p.heard) >= min(p.detectTime(), patientLimit)
	}
	deadline := p.deadline()
	return p.maySend(now) || (!deadline.IsZero() && !now.Before(deadline))
}

// listener receives for the peers of one local address on one interface.
type listener struct {
	index   int
	local   netip.Addr
	socket  *onehop.Socket
	peers   []*peer
	limiter *rate.Limiter
	watched bool

	alertUntil time.Time
	mutedUntil time.Time
	retryAt    time.Time // when to open the sockets that are missing; zero: none is
}

// due reports whether the socket must be read even if it is not watched.
func (in *listener) due(now time.Time, stall time.Duration) bool {
	return slices.ContainsFunc(in.peers, func(p *peer) bool { return p.due(now, stall) })
}

// apply makes the sessions equal to the wanted ones, and leaves the unchanged alone.
func (l *loop) apply(now time.Time, settings Settings) {
	for key, p := range l.peers {
		wanted, ok := settings.Sessions[key]
		if !ok {
			l.sayAdminDown(now, p)
		}
		if !ok || wanted.Generation != p.wanted.Generation || wanted.Local != p.wanted.Local {
			if p.socket != nil {
				p.socket.Close()
			}
			in := l.listenerFor(key.Interface, p.wanted.Local)
			in.peers = slices.DeleteFunc(in.peers, func(other *peer) bool { return other == p })
			delete(l.peers, key)
			l.changed = true
		}
	}
	for key, wanted := range settings.Sessions {
		p, in := l.peers[key], l.listenerFor(key.Interface, wanted.Local)
		if p == nil {
			p = &peer{
				session:     newSession(l.newDiscriminator(), wanted.Interval, wanted.Multiplier),
				auth:        authenticator{sendSequence: rand.Uint32()},
				destination: netip.AddrPortFrom(key.Address, controlPort),
			}
			l.peers[key] = p
			in.peers, in.retryAt = append(in.peers, p), now
		}
		if wanted.Auth != p.wanted.Auth && p.state == Up && in.socket != nil {
			l.drain(now, in) // what lies unread came under the old keys
		}
		if wanted.Nudge != p.wanted.Nudge {
			p.owePacket, in.alertUntil = true, now.Add(alertTime)
		}
		p.wanted, p.auth.Auth = wanted, wanted.Auth
		p.configure(wanted.Interval, wanted.Multiplier, wanted.AdminDown)
	}
	l.listeners = slices.DeleteFunc(l.listeners, func(in *listener) bool {
		if len(in.peers) == 0 && in.socket != nil {
			in.socket.Close()
		}
		return len(in.peers) == 0
	})
	for _, in := range l.listeners {
		in.setRate(now, settings.PacketRate)
	}
}

func (in *listener) setRate(now time.Time, extra int) {
	perSecond := extra
	for _, p := range in.peers {
		perSecond += 2 * (1 + int(time.Second/p.interval))
	}
	if in.limiter == nil {
		in.limiter = rate.NewLimiter(rate.Limit(perSecond), perSecond)
	}
	in.limiter.SetLimitAt(now, rate.Limit(perSecond))
	in.limiter.SetBurstAt(now, perSecond)
}

// sayAdminDown sends its packet twice, because no periodic one will follow.
func (l *loop) sayAdminDown(now time.Time, p *peer) {
	for range 2 {
		p.enter(AdminDown, AdministrativelyDown)
		l.queue(now, p, 0)
	}
	l.flush()
}

func (l *loop) listenerFor(index int, local netip.Addr) *listener {
	for _, in := range l.listeners {
		if in.index == index && in.local == local {
			return in
		}
	}
	in := &listener{index: index, local: local}
	l.listeners = append(l.listeners, in)
	return in
}

func (l *loop) newDiscriminator() uint32 {
	for {
		candidate := rand.Uint32()
		taken := candidate == 0
		for _, p := range l.peers {
			taken = taken || p.discriminator == candidate
		}
		if !taken {
			return candidate
		}
	}
}

// open opens the sockets that a listener and its peers lack. A peer that could
// not hear the answer does not send.
func (l *loop) open(now time.Time, in *listener) {
	if in.retryAt.IsZero() || now.Before(in.retryAt) {
		return
	}
	in.retryAt = time.Time{}
	var listenErr error
	if in.socket == nil {
		in.socket, listenErr = listen(in.index, in.local)
	}
	for _, p := range in.peers {
		if p.socket != nil {
			continue
		}
		err := listenErr
		if err == nil {
			p.socket, err = openSender(in.index, p.wanted.Local, p.destination)
		}
		p.problem = ""
		if err != nil {
			p.problem, in.retryAt = err.Error(), now.Add(reopenDelay)
		}
	}
}

// listen names the address, or the kernel would compare each packet with the sockets of all interfaces.
func listen(index int, local netip.Addr) (*onehop.Socket, error) {
	socket, err := onehop.Open(index, netip.AddrPortFrom(local, controlPort))
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, errors.New("another program holds UDP port 3784: stop the other BFD daemon, or set bfd = false")
	}
	return socket, err
}

func openSender(index int, local netip.Addr, destination netip.AddrPort) (socket *onehop.Socket, err error) {
	const attempts = 32
	for range attempts {
		socket, err = onehop.Open(index, netip.AddrPortFrom(local, firstSourcePort+rand.N[uint16](sourcePorts)))
		if !errors.Is(err, syscall.EADDRINUSE) {
			break
		}
	}
	if err != nil {
		return nil, err
	}
	if err := socket.Connect(destination); err != nil {
		socket.Close()
		return nil, err
	}
	return socket, nil
}
