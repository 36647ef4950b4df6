package speaker

import (
	"context"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"github.com/bgpspf/bgpspf/bgpls"
)

// Handler takes the sessions that negotiated ls-spf or ls. The calls for one
// session come in order, on its own goroutine. To block is to slow the peer
// down; the hold timer does not run meanwhile.
type Handler interface {
	SessionUp(s *Session)
	// Updates gets the bodies of the BGP-LS-SPF UPDATEs that were read in one
	// go. They are valid during the call. An error resets the session, with the
	// codes of an *update.Error. If that is FamilyOnly and GoBGP's families
	// share the connection, they carry on and only the Session ends.
	Updates(s *Session, bodies [][]byte) error
	// Refresh is the peer asking for everything again (RFC 2918).
	Refresh(s *Session)
	// SessionDown is graceful if the peer closed the connection with no
	// NOTIFICATION, as it does to restart. Silence and stalls are failures.
	SessionDown(s *Session, reason string, graceful bool)
}

// Session is an established BGP session. Its fields never change.
type Session struct {
	Peer   Peer // as of its start; a peer from a range has both Address and Range
	Remote bgpls.NodeID
	Name   string // the host name in the peer's OPEN, if any

	LocalAddress, RemoteAddress netip.Addr // link-local ones have a zone

	SPF, LS     bool // negotiated
	TwoOctetAS  bool
	MaxSize     int           // of a message that we send
	RestartTime time.Duration // 0: no graceful restart for BGP-LS-SPF
	Restarting  bool          // the peer has just restarted
	WantsView   bool          // the peer asks for a default view
	// Probation is 0 unless an earlier session lost large packets. If this one
	// lasts so long, it has not stalled on its first table.
	Probation time.Duration

	tap        *tap
	ctx        context.Context
	cancel     context.CancelFunc
	refreshing atomic.Bool
	resend     atomic.Bool
}

func newSession(t *tap) *Session {
	theirs := t.theirOpen.Load()
	_, fourOctetAS := theirs.fourOctetAS()
	s := &Session{
		Peer: t.peer.settings(), Remote: theirs.id(), Name: theirs.hostName(),
		LocalAddress: t.local.Addr(), RemoteAddress: t.remote.Addr(),
		SPF: t.offer.spf && theirs.offers(familySPF), LS: t.offer.ls && theirs.offers(familyLS),
		TwoOctetAS: !fourOctetAS, MaxSize: standardSize,
		tap: t,
	}
	s.ctx, s.cancel = context.WithCancel(t.ctx)
	if t.offer.extended() && theirs.has(capabilityExtendedMessage) {
		s.MaxSize = extendedSize
	}
	if t.peer.suspectsPath() {
		s.Probation = 2 * t.stallLimit()
	}
	if s.SPF {
		s.RestartTime, s.Restarting = theirs.restart()
		s.WantsView = theirs.wantsView()
	}
	return s
}

// handled reports whether the session is for the Handler, which then also
// logs its coming and going.
func (s *Session) handled() bool { return s.SPF || s.LS }

// Write sends whole messages, and blocks while the peer is slow. It fails once
// the session is closed, and closes it if the peer takes nothing for the hold
// time.
func (s *Session) Write(messages []byte) error {
	if s.ctx.Err() != nil {
		return errClosed
	}
	return s.tap.send(messages)
}

// Done is closed when the session ends, which is before SessionDown.
func (s *Session) Done() <-chan struct{} { return s.ctx.Done() }

// Reset ends the session with a NOTIFICATION. It does not block.
func (s *Session) Reset(code, subcode uint8, reason string) {
	if code == bgp.BGP_ERROR_CEASE {
		s.tap.notify(cease(subcode, reason))
		return
	}
	s.tap.notify(&notification{code: code, subcode: subcode, reason: reason})
}

// RequestRefresh asks the peer for its BGP-LS-SPF NLRI again. A peer that
// cannot be asked is reset, to the same effect. It does not block.
func (s *Session) RequestRefresh() {
	switch {
	case !s.SPF:
	case !s.tap.theirOpen.Load().has(bgp.BGP_CAP_ROUTE_REFRESH):
		s.Reset(bgp.BGP_ERROR_CEASE, bgp.BGP_ERROR_SUB_OTHER_CONFIGURATION_CHANGE, "the peer has no route refresh, and its NLRI are needed again")
	case s.refreshing.CompareAndSwap(false, true):
		go func() {
			// Requests made while this one waits for the socket are one with it.
			_ = s.Write(nil)
			s.refreshing.Store(false)
			_ = s.Write(newMessage(bgp.BGP_MSG_ROUTE_REFRESH, familySPF.padded()))
		}()
	}
}

// Resend has the Handler's Refresh called as if the peer had asked. It does
// not block.
func (s *Session) Resend() {
	s.resend.Store(true)
	_ = s.tap.tcp.SetReadDeadline(time.Now())
}
