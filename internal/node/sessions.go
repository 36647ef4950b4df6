package node

import (
	"context"
	"sync"
	"time"

	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/project"
	"github.com/bgpspf/bgpspf/internal/router"
	"github.com/bgpspf/bgpspf/internal/speaker"
	"github.com/bgpspf/bgpspf/internal/text"
)

// pullSize is how much a session's writer takes from the database at a time.
const pullSize = 32 << 10

// NOTIFICATIONs: UPDATE Message Error (RFC 4760 section 7) and Cease (RFC 4486, RFC 9384).
const (
	updateErrorCode          = 3
	optionalAttributeSubcode = 9

	ceaseCode             = 6
	outOfResourcesSubcode = 8
	bfdDownSubcode        = 10
)

// pullBuffers are shared, so that an idle session holds none.
var pullBuffers = sync.Pool{New: func() any { return new([]byte) }}

// feed is one family of a session. The router's lock guards it.
type feed struct {
	id     lsdb.PeerID
	spf    bool
	wake   signal
	closed bool
}

func (n *Node) followPeers(ctx context.Context) {
	for wait(ctx, n.wakePeers) {
		var peers []speaker.Peer
		for _, neighbor := range n.Config().Neighbors {
			peers = append(peers, speaker.Peer{Neighbor: neighbor})
		}
		n.ReadRouter(func(r *router.Router) {
			for _, neighbor := range r.LearnedReflectors() {
				peers = append(peers, speaker.Peer{Neighbor: neighbor})
			}
			for _, neighbor := range r.Discovered() {
				peers = append(peers, speaker.Peer{Neighbor: neighbor, Discovered: true, Interface: neighbor.Address.Zone()})
			}
		})
		n.speaker.SetPeers(peers)
	}
}

// sessionHandler connects the speaker to the router.
type sessionHandler struct{ *Node }

func (n sessionHandler) SessionUp(s *speaker.Session) {
	n.edit(func(now time.Time) {
		n.record(Event{Kind: sessionEvent, Text: "session with " + describe(s) + " is up"})
		if s.SPF {
			n.startFeed(now, s, true)
		}
		if s.LS {
			n.startFeed(now, s, false)
		}
	})
}

func describe(s *speaker.Session) string {
	if s.Name == "" {
		return s.RemoteAddress.String()
	}
	return text.Clean(s.Name) + " at " + s.RemoteAddress.String()
}

func (n *Node) startFeed(now time.Time, s *speaker.Session, spf bool) {
	f := &feed{spf: spf, wake: newSignal()}
	info := router.Session{
		Remote: s.Remote, LocalAddress: s.LocalAddress, RemoteAddress: s.RemoteAddress, Discovered: s.Peer.Discovered,
		TwoOctetAS: s.TwoOctetAS, MaxSize: s.MaxSize, RestartTime: s.RestartTime, Restarting: s.Restarting,
		WantsView: s.WantsView, Probation: s.Probation,
		Wake:    f.wake.raise,
		Refetch: s.Refetch,
		Reset:   func(cause router.ResetCause, reason string) { reset(s, cause, reason) },
	}
	if !spf {
		info.Export = project.Record
	}
	var err error
	if f.id, err = n.router.SessionUp(now, info); err != nil {
		reset(s, router.OverLimit, err.Error())
		return
	}
	n.feeds[s] = append(n.feeds[s], f)
	n.writers.Go(func() { n.write(s, f) })
}

func reset(s *speaker.Session, cause router.ResetCause, reason string) {
	switch cause {
	case router.LinkDown:
		s.Reset(ceaseCode, bfdDownSubcode, reason)
	case router.Malformed:
		s.Reset(updateErrorCode, optionalAttributeSubcode, reason)
	case router.OverLimit:
		s.Reset(ceaseCode, outOfResourcesSubcode, reason)
	}
}

// write sends a peer what it is owed, for as long as the session lasts.
func (n *Node) write(s *speaker.Session, f *feed) {
	for {
		select {
		case <-s.Done():
			return
		case <-f.wake:
		}
		buffer, _ := pullBuffers.Get().(*[]byte)
		n.routerMu.Lock()
		if f.closed || n.frozen {
			n.routerMu.Unlock()
			return
		}
		*buffer = n.router.DB.Pull(f.id, (*buffer)[:0], pullSize)
		caughtUp, sequence := len(f.wake) == 0, n.router.DB.Sequence()
		n.routerMu.Unlock()
		n.storeEpoch(sequence)

		sent := len(*buffer) > 0
		if sent && s.Write(*buffer) != nil {
			return
		}
		pullBuffers.Put(buffer)
		if pause := n.Config().BGP.MinAdvertisementInterval; pause > 0 && sent && caughtUp {
			select {
			case <-s.Done():
			case <-time.After(pause):
			}
		}
	}
}

// withSPFFeed runs use under the router's lock, if the session has such a feed.
func (n *Node) withSPFFeed(s *speaker.Session, use func(now time.Time, id lsdb.PeerID)) {
	n.edit(func(now time.Time) {
		for _, f := range n.feeds[s] {
			if f.spf {
				use(now, f.id)
			}
		}
	})
}

func (n sessionHandler) Updates(s *speaker.Session, bodies [][]byte) (err error) {
	n.withSPFFeed(s, func(now time.Time, id lsdb.PeerID) { err = n.router.Receive(now, id, bodies) })
	return err
}

func (n sessionHandler) Refresh(s *speaker.Session) {
	n.edit(func(time.Time) {
		for _, f := range n.feeds[s] {
			n.router.DB.Refresh(f.id)
		}
	})
}

func (n sessionHandler) SessionDown(s *speaker.Session, reason string, graceful bool) {
	// A neighbour announces its pause and then closes; it must be seen in that order.
	n.syncPorts()
	n.edit(func(now time.Time) {
		n.record(Event{Kind: sessionEvent, Text: "session with " + describe(s) + " is down", Cause: reason, Trouble: true})
		for _, f := range n.feeds[s] {
			f.closed = true
			n.router.SessionDown(now, f.id, graceful)
		}
		delete(n.feeds, s)
	})
}

// PeerOf returns the database's name for a session's BGP-LS-SPF family, or for
// its BGP-LS family if it has only that, or 0. Call it inside ReadRouter.
func (n *Node) PeerOf(s *speaker.Session) lsdb.PeerID {
	if feeds := n.feeds[s]; len(feeds) > 0 {
		return feeds[0].id
	}
	return 0
}
