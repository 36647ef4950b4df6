package router

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/update"
)

// reflectorRetention covers the opening of sessions to our neighbours.
const reflectorRetention = 3 * time.Second

// ResetCause is why the Router closes a session.
type ResetCause uint8

// The causes, each with a NOTIFICATION of its own.
const (
	LinkDown ResetCause = iota
	Malformed
	OverLimit
)

// Session describes an established BGP session, for one family.
type Session struct {
	Remote bgpls.NodeID
	// Link-local addresses carry their port as the zone.
	LocalAddress, RemoteAddress netip.Addr
	Discovered                  bool
	TwoOctetAS                  bool
	MaxSize                     int
	RestartTime                 time.Duration // 0: the peer cannot restart gracefully
	Restarting                  bool
	WantsView                   bool // the peer asks for a default view
	// Probation is how long it must last before it may form a link.
	Probation time.Duration

	// Export, if set, makes this a plain BGP-LS session; see lsdb.PeerInfo.
	Export func(nlri, attribute []byte) (nlri2, attribute2 []byte, ok bool)
	// Wake says that DB.Pull has something, and Reset closes the session.
	// Neither may block or call the Router.
	Wake  func()
	Reset func(cause ResetCause, reason string)
	// Refetch has the peer send all its NLRI again; with reopen, by closing the
	// session. It may not block or call the Router either.
	Refetch func(reopen bool)

	tunnel *tunnel // if it runs through a leaf
}

type session struct {
	Session
	id       lsdb.PeerID
	neighbor config.Neighbor // zero if discovered
	upAt     time.Time
	inStepAt time.Time // when its End-of-RIB came
	// doomed: its peer has paused. The close can arrive after the next process's hellos.
	doomed bool

	scope  lsdb.Scope
	bridge *bridge // between a leaf and its feeder
}

func (s *session) carriesSPF() bool { return s.Export == nil }

// SessionUp adds a session, and returns its name in the database.
func (r *Router) SessionUp(now time.Time, info Session) (lsdb.PeerID, error) {
	s := &session{Session: info, upAt: now}
	wire := update.Session{
		Local: r.self.ID, Remote: info.Remote, ClusterID: r.self.ID.RouterID,
		NextHop: info.LocalAddress.WithZone(""), SAFI: bgpls.SAFISPF, TwoOctetAS: info.TwoOctetAS, MaxSize: info.MaxSize,
	}
	if r.config.BGP.ClusterID.IsValid() {
		wire.ClusterID = bgpls.RouterIDFrom(r.config.BGP.ClusterID)
	}
	if !s.carriesSPF() {
		wire.SAFI = bgpls.SAFILS
	}
	role := r.roleOf(s)
	s.id = r.DB.AddPeer(now, lsdb.PeerInfo{
		Session: wire, Address: info.RemoteAddress, Role: role, Scope: r.scopeOf(s), Lingers: info.Discovered,
		Export: info.Export, Wake: info.Wake,
	})
	if s.id == 0 {
		return 0, errors.New("too many sessions")
	}
	r.sessions = append(r.sessions, s)
	r.limitOrigins(now, s)
	r.refreshScope(s)
	r.reconcile(now)
	return s.id, nil
}

// Receive applies UPDATE bodies in order. An error is an *update.Error, and
// the caller ends the session.
func (r *Router) Receive(now time.Time, from lsdb.PeerID, bodies [][]byte) error {
	wasInStep, _ := r.DB.Progress(from)
	for _, body := range bodies {
		err := r.DB.Receive(now, from, body)
		if r.receiveFrames(now); err != nil {
			return err
		}
	}
	if inStep, _ := r.DB.Progress(from); inStep && !wasInStep {
		r.session(from).inStepAt = now
		r.reconcile(now)
	} else if r.databaseHasNews() {
		r.reconcile(now)
	}
	return nil
}

// SessionDown removes a session. Graceful means that the peer closed the
// connection with no NOTIFICATION, as it does when it restarts.
func (r *Router) SessionDown(now time.Time, id lsdb.PeerID, graceful bool) {
	s := r.session(id)
	r.sessions = slices.DeleteFunc(r.sessions, func(other *session) bool { return other == s })
	r.DB.RemovePeer(now, id, r.retention(now, s, graceful))
	r.closeBridge(now, s.bridge)
	r.reconcile(now)
}

// retention says for how long a closed session's copies stay in use and on offer.
func (r *Router) retention(now time.Time, s *session, graceful bool) time.Duration {
	var restartTime time.Duration
	if graceful {
		restartTime = s.RestartTime
	}
	for _, l := range r.links {
		if l.session != s {
			continue
		}
		if l.Configured && l.Up {
			l.restartingUntil = now.Add(restartTime)
			return restartTime
		}
		if l.Paused {
			return l.neighbor.PausedUntil.Sub(now)
		}
		if s.doomed {
			return sessionReturnWait
		}
		return 0
	}
	switch {
	case s.Discovered || !s.carriesSPF():
		return 0
	case s.neighbor.Reflector:
		return reflectorRetention
	default:
		// A client notices the loss up to a hold time later than we do, and only
		// then turns to its neighbours.
		return max(restartTime, r.config.BGP.HoldTime)
	}
}

func (r *Router) session(id lsdb.PeerID) *session {
	return r.findSession(func(s *session) bool { return s.id == id })
}

func (r *Router) findSession(matches func(*session) bool) *session {
	if i := slices.IndexFunc(r.sessions, matches); i >= 0 {
		return r.sessions[i]
	}
	return nil
}

func (r *Router) refreshRole(s *session) { r.DB.SetRole(s.id, r.roleOf(s)) }

// roleOf looks up a session's [[neighbor]] entry. Discovered neighbours reflect
// for each other.
func (r *Router) roleOf(s *session) lsdb.Role {
	if s.Discovered {
		return lsdb.Role{Client: true}
	}
	bits := -1
	for _, n := range slices.Concat(r.learned, r.config.Neighbors) {
		if n.Address == s.RemoteAddress {
			s.neighbor = n
			break
		}
		if n.Range.Contains(s.RemoteAddress.WithZone("")) && n.Range.Bits() > bits {
			s.neighbor, bits = n, n.Range.Bits()
		}
	}
	return lsdb.Role{Client: s.neighbor.RouteReflectorClient, Reflector: s.neighbor.Reflector}
}
