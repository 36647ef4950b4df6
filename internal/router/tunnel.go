package router

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/lsdb"
)

const (
	// tunnelsPerPair of feeders, through different leaves, survive any one failure.
	tunnelsPerPair = 2
	// tunnelWindow bounds the bytes under way, and so what a leaf has to queue.
	tunnelWindow      = 64 << 10
	tunnelPull        = 16 << 10
	messageHeaderSize = 19
	maxMessageSize    = 1<<16 - 1
)

// tunnel is a session with another feeder, through a leaf. It carries UPDATEs
// alone, and lasts as long as the leaf's two sessions do.
type tunnel struct {
	rosterEntry
	bridge *bridge
	id     lsdb.PeerID

	woken    bool
	underWay int // bytes sent that were not credited yet
	taken    int // bytes received that we have not credited yet
	partial  []byte
}

// tendTunnels follows a changed roster: it closes the tunnels that are gone,
// and opens those that are missing. The feeder with the lower ID opens them.
func (r *Router) tendTunnels(now time.Time, changed *bridge) {
	for _, t := range slices.Clone(changed.tunnels) {
		if !slices.Contains(changed.roster, t.rosterEntry) {
			changed.tunnels = slices.DeleteFunc(changed.tunnels, func(other *tunnel) bool { return other == t })
			r.SessionDown(now, t.id, false)
		}
	}
	open := map[bgpls.NodeID]int{}
	carriers := slices.DeleteFunc(slices.Clone(r.sessions), func(s *session) bool { return s.bridge == nil || !s.bridge.feeds })
	for _, s := range carriers {
		for _, t := range s.bridge.tunnels {
			open[t.node]++
		}
	}
	for _, s := range carriers {
		for _, entry := range s.bridge.roster {
			if r.self.ID.Compare(entry.node) < 0 && open[entry.node] < tunnelsPerPair && s.bridge.tunnel(entry.channel) == nil {
				open[entry.node]++
				s.bridge.send(channelFrame(dataFrame, entry.channel, nil))
				r.openTunnel(now, s, entry)
			}
		}
	}
}

func (b *bridge) tunnel(channel uint32) *tunnel {
	if i := slices.IndexFunc(b.tunnels, func(t *tunnel) bool { return t.channel == channel }); i >= 0 {
		return b.tunnels[i]
	}
	return nil
}

// openTunnel returns nil, and resets the carrier, if there are too many sessions.
func (r *Router) openTunnel(now time.Time, carrier *session, to rosterEntry) *tunnel {
	t := &tunnel{rosterEntry: to, bridge: carrier.bridge}
	var err error
	t.id, err = r.SessionUp(now, Session{
		Remote: to.node, LocalAddress: r.self.ID.RouterID.Addr(), RemoteAddress: to.node.RouterID.Addr(),
		Discovered: true, MaxSize: maxMessageSize, Reset: carrier.Reset, tunnel: t,
		Wake: func() {
			t.woken = true
			carrier.Wake()
		},
	})
	if err != nil {
		carrier.Reset(OverLimit, err.Error())
		return nil
	}
	t.bridge.tunnels = append(t.bridge.tunnels, t)
	return t
}

func (r *Router) pullTunnel(t *tunnel) {
	if !t.woken || t.underWay >= tunnelWindow {
		return
	}
	t.woken = false
	messages := r.DB.Pull(t.id, nil, tunnelPull)
	t.underWay += len(messages)
	for part := range slices.Chunk(messages, lsdb.MaxFrame-channelHeaderSize) {
		t.bridge.queue = append(t.bridge.queue, channelFrame(dataFrame, t.channel, part))
	}
}

func (r *Router) receiveTunnelled(now time.Time, carrier *session, kind byte, channel uint32, data []byte) error {
	b := carrier.bridge
	t := b.tunnel(channel)
	if i := slices.IndexFunc(b.roster, func(e rosterEntry) bool { return e.channel == channel }); t == nil && i >= 0 {
		t = r.openTunnel(now, carrier, b.roster[i])
	}
	switch {
	case t == nil:
		return nil
	case kind == creditFrame && len(data) != 4:
		return errBadFrame
	case kind == creditFrame:
		t.underWay = max(0, t.underWay-int(binary.BigEndian.Uint32(data)))
		b.wake()
		return nil
	}

	if t.taken += len(data); t.taken >= tunnelPull {
		b.send(channelFrame(creditFrame, channel, binary.BigEndian.AppendUint32(nil, uint32(t.taken))))
		t.taken = 0
	}
	var bodies [][]byte
	for t.partial = append(t.partial, data...); len(t.partial) >= messageHeaderSize; {
		size := int(binary.BigEndian.Uint16(t.partial[16:]))
		if size < messageHeaderSize {
			t.partial = nil
			return errBadFrame
		}
		if size > len(t.partial) {
			break
		}
		bodies, t.partial = append(bodies, t.partial[messageHeaderSize:size]), t.partial[size:]
	}
	return r.Receive(now, t.id, bodies)
}
