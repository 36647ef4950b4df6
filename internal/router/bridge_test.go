package router

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/update"
)

// bridgeRig is a leaf with two feeders, or a feeder with two leaves.
type bridgeRig struct {
	*rig
	ends   [2]*session
	resets [2]string
}

func newBridgeRig(t *testing.T, isLeaf bool) *bridgeRig {
	t.Helper()
	r := &bridgeRig{rig: newRig(t, func(c *config.Config) {
		if isLeaf {
			c.Role, c.View = config.RoleLeaf, config.ViewDefault
		}
	})}
	for i := range r.ends {
		id, err := r.SessionUp(r.now, Session{
			Remote: bgpls.NodeID{AS: there.AS + uint32(i), RouterID: there.RouterID + bgpls.RouterID(i)}, LocalAddress: netip.MustParseAddr("fe80::1%eth0"),
			Discovered: true, WantsView: !isLeaf, MaxSize: 4096, Wake: func() {}, Reset: func(reason string) { r.resets[i] = reason },
		})
		if err != nil {
			t.Fatal(err)
		}
		r.ends[i] = r.session(id)
	}
	return r
}

// script joins frames for FuzzFrames: each has its session and its length before it.
func script(session byte, frames ...[]byte) (data []byte) {
	for _, frame := range frames {
		data = append(append(data, session, byte(len(frame))), frame...)
	}
	return data
}

func FuzzFrames(f *testing.F) {
	far := bgpls.NodeID{AS: 65009, RouterID: 9}
	wire := &update.Session{Local: far, Remote: here, NextHop: far.RouterID.Addr()}
	attribute := (&bgpls.Attribute{Sequence: 1, HasSequence: true}).Append(bgpls.NodeNLRI, nil)
	node := wire.AppendReach(nil, wire.AppendAttributes(nil, "", attribute, true), (&bgpls.NLRI{Type: bgpls.NodeNLRI, Protocol: bgpls.Direct, Local: far}).Append(nil))
	roster := channelFrame(rosterFrame, 2, []byte{0, 0, 0xfd, 0xf1, 0, 0, 0, 9})
	credit := channelFrame(creditFrame, 2, []byte{0, 0, 1, 0})
	f.Add(false, script(0, roster, channelFrame(dataFrame, 2, node[:30]), channelFrame(dataFrame, 2, wire.AppendEndOfRIB(slices.Clone(node[30:]))), credit, []byte{rosterFrame}))
	f.Add(false, append(script(0, roster), script(1, roster, channelFrame(dataFrame, 2, make([]byte, messageHeaderSize)))...))
	f.Add(true, slices.Concat(script(0, []byte{greetingFrame}), script(1, []byte{greetingFrame}), script(0, channelFrame(dataFrame, 2, node), credit, []byte{dataFrame})))

	f.Fuzz(func(t *testing.T, isLeaf bool, data []byte) {
		r := newBridgeRig(t, isLeaf)
		for len(data) > 2 && data[1] > 0 {
			i, frame := data[0]%2, data[2:min(len(data), 2+int(data[1]))]
			data = data[2+len(frame):]
			if r.ends[i] == nil {
				continue
			}
			if err := r.receiveFrame(r.now, r.ends[i], frame); err != nil {
				r.resets[i] = err.Error()
			}
			r.flush()
		}
		r.resets = [2]string{"done", "done"}
		r.flush()
		r.pass(2 * r.config.BGP.StaleTime)
		if own := r.DB.Records(0, 2); len(r.sessions)+len(r.DB.Peers()) > 0 || len(own) != 1 || !own[0].Own {
			t.Fatalf("%d sessions and %+v outlive the leaves", len(r.sessions), r.DB.Counts())
		}
	})
}

// flush closes the sessions that were reset, and wants whole messages on the others.
func (r *bridgeRig) flush() {
	for i, s := range r.ends {
		if s == nil {
			continue
		}
		if r.resets[i] != "" {
			r.SessionDown(r.now, s.id, false)
			r.ends[i] = nil
			continue
		}
		for out := r.DB.Pull(s.id, nil, tunnelPull); len(out) > 0; {
			size := int(binary.BigEndian.Uint16(out[16:]))
			if size < messageHeaderSize || size > min(len(out), s.MaxSize) {
				r.t.Fatalf("a message of %d octets, with %d left", size, len(out))
			}
			out = out[size:]
		}
	}
}

func TestAPeerThatReadsNoFramesIsReset(t *testing.T) {
	r := newBridgeRig(t, false)
	b := r.ends[0].bridge
	frame := make([]byte, lsdb.MaxFrame)
	for range maxQueued/len(frame) + 2 {
		b.send(frame)
	}
	if r.resets[0] == "" || b.queued > maxQueued {
		t.Fatalf("%d octets are queued, and the reset says %q", b.queued, r.resets[0])
	}
}
