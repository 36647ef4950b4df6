package speaker

import (
	"cmp"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"github.com/sirupsen/logrus"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/fabrickey"
)

// State is where a peer stands.
type State string

// The states of RFC 4271, and two of our own.
const (
	StateIdle        State = "idle"
	StateConnect     State = "connect"
	StateActive      State = "active"
	StateOpenSent    State = "opensent"
	StateOpenConfirm State = "openconfirm"
	StateEstablished State = "established"
	StateDisabled    State = "disabled"  // by the operator, or by a prefix limit
	StateListening   State = "listening" // a range
)

// PeerStatus describes a peer or a range. It holds no secret.
type PeerStatus struct {
	Address   netip.Addr   // invalid for a range
	Range     netip.Prefix // the range itself, or the one that a dynamic peer came from
	Interface string

	Discovered, Dynamic bool
	GoBGP               bool // from the gobgp-config file
	Passive             bool
	Authenticated       bool // has a TCP MD5 key
	Reflector           bool
	Client              bool     // we reflect for it
	Families            []string // as configured

	State  State
	Name   string       // from its last OPEN
	Remote bgpls.NodeID // likewise; before that, only the configured AS

	// While established.
	Session      *Session // nil unless it negotiated ls-spf or ls
	LocalAddress netip.Addr
	SPF, LS      bool
	Key          string // a fabric key's ID, "password" or "none"
	HoldTime     time.Duration
	Uptime       time.Duration

	// Offered has the capabilities of our last OPEN, each with code and length.
	Offered [][]byte

	NoSPF       bool   // we offer ls-spf, and its last OPEN did not
	Problem     string // what is wrong now, in words, even if the session is up
	LastError   string // why the last attempt or session ended
	LastErrorAt time.Time
	Sessions    uint64 // how often it was established

	Sent, Received MessageCounts // over all its connections
}

// MessageCounts counts BGP messages by type.
type MessageCounts struct {
	Open, Update, Notification, Keepalive, Refresh uint64
	Discarded                                      uint64 // those UPDATEs that were of a family we do not take
}

// Total counts all messages.
func (c MessageCounts) Total() uint64 {
	return c.Open + c.Update + c.Notification + c.Keepalive + c.Refresh
}

type counters struct {
	byType    [bgp.BGP_MSG_ROUTE_REFRESH + 1]atomic.Uint64
	discarded atomic.Uint64
}

func (c *counters) add(kind uint8, n uint64) {
	if int(kind) < len(c.byType) {
		c.byType[kind].Add(n)
	}
}

func (c *counters) addAll(messages []byte) {
	for len(messages) >= headerSize {
		c.add(messageType(messages), 1)
		messages = messages[min(max(messageLength(messages), headerSize), len(messages)):]
	}
}

func (c *counters) read() MessageCounts {
	return MessageCounts{
		Open: c.byType[bgp.BGP_MSG_OPEN].Load(), Update: c.byType[bgp.BGP_MSG_UPDATE].Load(),
		Notification: c.byType[bgp.BGP_MSG_NOTIFICATION].Load(), Keepalive: c.byType[bgp.BGP_MSG_KEEPALIVE].Load(),
		Refresh: c.byType[bgp.BGP_MSG_ROUTE_REFRESH].Load(), Discarded: c.discarded.Load(),
	}
}

// history is what has happened to a peer.
type history struct {
	open        *open    // the last one from the peer
	session     *Session // the last one, which may have ended
	since       time.Time
	sessions    uint64
	spfDisabled string
	lastError   string
	lastErrorAt time.Time
	narrowPath  bool // suspected, until a session outlasts its probation
}

// Peers describes the peers in order of address, and then the ranges.
func (sp *Speaker) Peers() []PeerStatus {
	sp.mu.Lock()
	ranges, keyErrors := sp.ranges, sp.keyErrors
	sp.mu.Unlock()
	var list []PeerStatus
	for _, p := range sp.peerList() {
		list = append(list, p.status(keyErrors))
	}
	slices.SortFunc(list, func(a, b PeerStatus) int { return a.Address.Compare(b.Address) })
	for _, r := range ranges {
		status := r.status(keyErrors)
		status.State = StateListening
		list = append(list, status)
	}
	return list
}

func (p Peer) status(keyErrors map[netip.Prefix]error) PeerStatus {
	status := PeerStatus{
		Address: p.Address, Range: p.Range, Interface: cmp.Or(p.Interface, p.Address.Zone()),
		Discovered: p.Discovered, Dynamic: p.dynamic(), GoBGP: p.foreign, Passive: p.Passive,
		Authenticated: p.secret(p.keys.Signer()) != "", Reflector: p.Reflector, Client: p.RouteReflectorClient,
		Families: p.Families, Remote: bgpls.NodeID{AS: p.AS},
	}
	if err := keyErrors[p.keyScope()]; err != nil {
		status.Problem = err.Error()
	}
	return status
}

func (p *peer) status(keyErrors map[netip.Prefix]error) PeerStatus {
	p.mu.Lock()
	defer p.mu.Unlock()
	h := &p.history
	status := p.config.status(keyErrors)
	status.State = p.state()
	status.LastError, status.LastErrorAt, status.Sessions = h.lastError, h.lastErrorAt, h.sessions
	status.Sent, status.Received = p.sent.read(), p.received.read()
	if t := p.machine.tap; t != nil && t.ourOpen.Load() != nil {
		for _, c := range t.ourOpen.Load().capabilities {
			status.Offered = append(status.Offered, c.bytes())
		}
	}
	if h.open != nil {
		status.Name, status.Remote = h.open.hostName(), h.open.id()
		status.NoSPF = p.config.served().spf && !h.open.offers(familySPF)
	}
	if status.NoSPF {
		status.Problem = "the peer does not offer BGP-LS-SPF (AFI 16388, SAFI 80)"
	}
	if status.State != StateEstablished {
		status.Problem = cmp.Or(status.Problem, h.lastError)
		return status
	}
	s := h.session
	status.LocalAddress, status.HoldTime, status.Uptime = s.LocalAddress, s.tap.holdTime(), time.Since(h.since)
	inUse, _ := s.tap.keying.state()
	if status.Key = inUse.String(); inUse == fabrickey.None && p.config.Password != "" {
		status.Key = "password"
	}
	if h.spfDisabled != "" {
		status.Problem = h.spfDisabled
	} else if s.handled() {
		status.Session, status.SPF, status.LS = s, s.SPF, s.LS
	}
	return status
}

func (p *peer) state() State {
	m := &p.machine
	switch {
	case p.history.session != nil && !isClosed(p.history.session.tap.done):
		return StateEstablished
	case m.disabled:
		return StateDisabled
	case m.tap != nil && !isClosed(m.tap.done):
		if m.state >= bgp.BGP_FSM_OPENCONFIRM {
			return StateOpenConfirm
		}
		return StateOpenSent
	case p.dialling:
		return StateConnect
	case m.state == bgp.BGP_FSM_ACTIVE:
		return StateActive
	}
	return StateIdle
}

func (p *peer) setDialling(dialling bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.dialling = dialling
}

func (p *peer) heard(theirs *open) {
	p.mu.Lock()
	p.history.open = theirs
	p.mu.Unlock()
	p.wake()
}

func (p *peer) suspectsPath() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.history.narrowPath
}

func (p *peer) cameUp(s *Session) {
	p.mu.Lock()
	h := &p.history
	h.session, h.since, h.spfDisabled = s, time.Now(), ""
	h.sessions++
	p.mu.Unlock()
	log := p.log.WithFields(logrus.Fields{"id": s.Remote.String(), "name": s.Name})
	switch {
	case s.tap.offer.spf && !s.SPF:
		log.Warn("BGP session up, but the peer does not offer BGP-LS-SPF")
	case !s.handled():
		log.Info("BGP session up")
	}
}

func (p *peer) disabledSPF(reason string) {
	p.mu.Lock()
	p.history.spfDisabled = reason
	p.mu.Unlock()
	p.log.Warn(reason)
}

// ended records the end of a connection, and returns how long its session
// lasted.
func (p *peer) ended(t *tap) time.Duration {
	p.mu.Lock()
	h := &p.history
	if h.session == nil || h.session.tap != t {
		p.mu.Unlock()
		if !t.ending.routine {
			p.failed(t.ending.reason)
		}
		return 0
	}
	h.lastError, h.lastErrorAt = t.ending.reason, time.Now()
	lasted, handled := time.Since(h.since), h.session.handled() && h.spfDisabled == ""
	h.narrowPath = t.ending.lostLarge || lasted < h.session.Probation
	p.mu.Unlock()
	switch log := p.log.WithField("reason", t.ending.reason); {
	case handled:
	case t.ending.routine:
		log.Info("BGP session down")
	default:
		log.Warn("BGP session down")
	}
	return lasted
}

// failed records an attempt that led to no session. Retries are frequent, so
// only a new reason is logged, and a dynamic peer's share one allowance.
func (p *peer) failed(reason string) {
	p.mu.Lock()
	isNew, dynamic := p.history.lastError != reason, p.config.dynamic()
	p.history.lastError, p.history.lastErrorAt = reason, time.Now()
	p.mu.Unlock()
	report := func() { p.log.WithField("reason", reason).Info("no BGP session") }
	if dynamic {
		p.speaker.refusals.Do(report)
	} else if isNew {
		report()
	}
}
