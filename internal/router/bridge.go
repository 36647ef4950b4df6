package router

import (
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/lsdb"
)

// A leaf with a view stores too little to flood, yet in a Clos it may be all
// that joins two spines. So it bridges its feeders: it tells each of them of
// the others, and passes on the frames in which they run sessions of their own.

// The first byte of a frame.
const (
	greetingFrame = 1 + iota // feeder to leaf: this session brings a view
	rosterFrame              // leaf to feeder: channel, AS and router ID of each other feeder
	dataFrame                // a channel, and bytes of a tunnel
	creditFrame              // a channel, and how many bytes were taken
)

const (
	channelHeaderSize = 5
	rosterEntrySize   = 12
	maxBridged        = 256 // feeders; their roster fits one frame
	// maxQueued is beyond what the windows of all tunnels to one feeder allow.
	maxQueued = 2 * maxBridged * tunnelWindow
)

var errBadFrame = errors.New("a malformed frame of a default view")

// bridge is one end of a session between a leaf and a feeder.
type bridge struct {
	wake   func()
	reset  func(ResetCause, string)
	feeds  bool // we are the feeder
	queue  [][]byte
	queued int

	roster    []rosterEntry // as last sent or received
	hasRoster bool
	channel   uint32    // at the leaf: its name for the session, never reused
	tunnels   []*tunnel // at the feeder
}

type rosterEntry struct {
	channel uint32
	node    bgpls.NodeID
}

func (b *bridge) send(frame []byte) {
	if b.queued+len(frame) > maxQueued {
		b.reset(OverLimit, "it does not read the frames of a default view")
		return
	}
	b.queue, b.queued = append(b.queue, frame), b.queued+len(frame)
	b.wake()
}

func channelFrame(kind byte, channel uint32, rest []byte) []byte {
	return append(binary.BigEndian.AppendUint32([]byte{kind}, channel), rest...)
}

func (r *Router) openBridge(s *session) *bridge {
	b := &bridge{wake: s.Wake, reset: s.Reset}
	s.bridge = b
	r.DB.SetPrelude(s.id, func(dst []byte) []byte {
		for _, t := range b.tunnels {
			r.pullTunnel(t)
		}
		for _, frame := range b.queue {
			dst = r.DB.AppendFrame(s.id, dst, frame)
		}
		b.queue, b.queued = nil, 0
		return dst
	})
	return b
}

// receiveFrames handles the frames of the UPDATE that was just received.
func (r *Router) receiveFrames(now time.Time) {
	for _, frame := range r.DB.TakeFrames() {
		if s := r.session(frame.From); s.tunnel == nil && len(frame.Payload) > 0 {
			if err := r.receiveFrame(now, s, frame.Payload); err != nil {
				s.Reset(Malformed, err.Error())
			}
		}
	}
}

func (r *Router) receiveFrame(now time.Time, s *session, frame []byte) error {
	switch b, kind := s.bridge, frame[0]; {
	case b == nil && kind == greetingFrame && (r.asksForView() || s.Discovered):
		r.channels++
		r.openBridge(s).channel = r.channels
		r.DB.MarkFeeder(now, s.id)
		r.sendRosters()
	case b == nil:
	case b.feeds && kind == rosterFrame:
		return r.receiveRoster(now, s, frame[1:])
	case kind != dataFrame && kind != creditFrame:
	case len(frame) < channelHeaderSize || len(frame) > lsdb.MaxFrame:
		return errBadFrame
	case b.feeds:
		return r.receiveTunnelled(now, s, kind, binary.BigEndian.Uint32(frame[1:]), frame[channelHeaderSize:])
	default:
		r.passOn(b, frame)
	}
	return nil
}

func (r *Router) passOn(from *bridge, frame []byte) {
	channel := binary.BigEndian.Uint32(frame[1:])
	to := r.findSession(func(s *session) bool { return s.bridge != nil && !s.bridge.feeds && s.bridge.channel == channel })
	// Otherwise the sender is about to hear that it has closed.
	if to != nil {
		to.bridge.send(channelFrame(frame[0], from.channel, frame[channelHeaderSize:]))
	}
}

// sendRosters tells each feeder of the others. Of parallel sessions the first is bridged.
func (r *Router) sendRosters() {
	feeders := slices.DeleteFunc(slices.Clone(r.sessions), func(s *session) bool { return s.bridge == nil || s.bridge.feeds })
	slices.SortFunc(feeders, func(a, b *session) int { return int(a.bridge.channel) - int(b.bridge.channel) })
	var bridged []*session
	for _, s := range feeders {
		if len(bridged) < maxBridged && !slices.ContainsFunc(bridged, func(other *session) bool { return other.Remote == s.Remote }) {
			bridged = append(bridged, s)
		}
	}
	for _, s := range feeders {
		var roster []rosterEntry
		frame, isBridged := []byte{rosterFrame}, slices.Contains(bridged, s)
		for _, other := range bridged {
			if isBridged && other != s && (!s.neighbor.Reflector || !other.neighbor.Reflector) {
				roster = append(roster, rosterEntry{other.bridge.channel, other.Remote})
				for _, word := range []uint32{other.bridge.channel, other.Remote.AS, uint32(other.Remote.RouterID)} {
					frame = binary.BigEndian.AppendUint32(frame, word)
				}
			}
		}
		if b := s.bridge; !b.hasRoster || !slices.Equal(roster, b.roster) {
			b.roster, b.hasRoster = roster, true
			b.send(frame)
		}
	}
}

func (r *Router) receiveRoster(now time.Time, s *session, list []byte) error {
	if len(list)%rosterEntrySize != 0 || len(list) > maxBridged*rosterEntrySize {
		return errBadFrame
	}
	b := s.bridge
	b.roster, b.hasRoster = nil, true
	for entry := range slices.Chunk(list, rosterEntrySize) {
		node := bgpls.NodeID{AS: binary.BigEndian.Uint32(entry[4:]), RouterID: bgpls.RouterID(binary.BigEndian.Uint32(entry[8:]))}
		if node != r.self.ID {
			b.roster = append(b.roster, rosterEntry{binary.BigEndian.Uint32(entry), node})
		}
	}
	r.tendTunnels(now, b)
	r.reconcile(now)
	return nil
}

// closeBridge follows the end of a session.
func (r *Router) closeBridge(now time.Time, b *bridge) {
	switch {
	case b == nil:
	case b.feeds:
		b.roster = nil
		r.tendTunnels(now, b)
	default:
		r.sendRosters()
	}
}
