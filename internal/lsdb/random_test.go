package lsdb

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
)

// Peers that keep to no order at all must still leave SPF and every other peer
// with exactly what is selected, and leave nothing behind when they go.
func TestUnrulyPeersLeaveNothingBehind(t *testing.T) {
	var nlris []*bgpls.NLRI
	for _, id := range []bgpls.NodeID{self, node(2), node(3), node(9)} {
		second := nodeOf(id)
		second.Identifier = 1
		link := &bgpls.NLRI{Type: bgpls.LinkNLRI, Protocol: bgpls.Direct, Local: id, Remote: node(4), Link: bgpls.LinkDescriptor{HasIDs: true, LocalID: 1}}
		nlris = append(nlris, nodeOf(id), second, link, prefixOf(id, "0.0.0.0/0"), prefixOf(id, "10.0.0.0/8"))
	}
	for seed := range uint64(300) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			r, random := newRig(t), rand.New(rand.NewPCG(seed, 0))
			observer, known := r.connect(node(7), Role{}), spfView{}
			r.peer(observer.id).Lingers = seed%2 == 0
			var peers []*scripted
			for range 300 {
				peers = r.misbehave(random, peers, nlris[random.IntN(len(nlris))])
				if random.IntN(4) == 0 {
					known.follow(r, 1+random.IntN(4))
				}
				if random.IntN(4) == 0 {
					observer.read()
				}
			}

			r.pass(time.Hour)
			known.follow(r, math.MaxInt)
			observer.read()
			records := r.Records(0, math.MaxInt)
			if len(known) != len(records) || len(observer.holds) != len(records) {
				t.Fatalf("%d NLRI are selected, %d in SPF and %d flooded", len(records), len(known), len(observer.holds))
			}
			for _, record := range records {
				if record.Stale || known[record.ID].nlri != string(record.NLRI) || string(observer.holds[string(record.NLRI)]) != string(record.Attribute) {
					t.Fatalf("selected %+v, but flooded %x", record, observer.holds[string(record.NLRI)])
				}
			}

			for _, p := range append(peers, observer) {
				r.RemovePeer(r.now, p.id, 0)
			}
			for _, nlri := range nlris {
				r.Retract(r.now, nlri)
			}
			r.pass(time.Hour)
			known.follow(r, math.MaxInt)
			left := []int{
				len(known), r.entries.Len(), r.copies.Len(), r.longTails.Len(), r.peers.Len() - int(lastPseudoPeer), len(r.origins),
				len(r.templates.ids), len(r.paths.ids), len(r.heads.ids), len(r.suspects), len(r.own.pending), len(r.own.rivals),
			}
			if slices.Max(left) > 0 || !r.Deadline().IsZero() {
				t.Fatalf("left over: %v; next deadline %v", left, r.Deadline())
			}
		})
	}
}

// misbehave does one random thing with an NLRI, and returns the live peers.
func (r *rig) misbehave(random *rand.Rand, peers []*scripted, nlri *bgpls.NLRI) []*scripted {
	attribute := metric(r.Sequence()-2+random.Uint64N(4), random.Uint32N(2))
	attribute.HasMetric, attribute.Status = nlri.Type != bgpls.NodeNLRI, bgpls.Status(random.IntN(4)/3)
	if fingerprint := random.Uint64N(3); nlri.Type == bgpls.NodeNLRI && fingerprint != 0 {
		attribute.Private = []bgpls.PrivateTLV{FingerprintTLV(6 + fingerprint)}
	}
	if len(peers) < 3 && random.IntN(4) == 0 || len(peers) == 0 {
		p := r.connect(node(2+random.Uint32N(3)), Role{})
		r.peer(p.id).Lingers = random.IntN(2) == 0
		return append(peers, p)
	}
	i := random.IntN(len(peers))
	switch p := peers[i]; random.IntN(16) {
	case 0:
		r.RemovePeer(r.now, p.id, time.Duration(random.IntN(3))*time.Second)
		return slices.Delete(peers, i, i+1)
	case 1:
		p.endOfRIB()
	case 2:
		r.SetCutOff(r.now, nlri.Local, random.IntN(2) == 0)
	case 3:
		r.Refresh(p.id)
	case 4:
		p.must(p.reach(nlri.Append(nil), []byte{0x04, 0x83, 0, 9, 1}))
	case 5:
		attribute.Status = bgpls.StatusUp
		r.originate(nlri, attribute)
	case 6:
		r.Retract(r.now, nlri)
	case 7, 8:
		r.pass(time.Duration(random.IntN(1500)) * time.Millisecond)
	case 9, 10:
		p.withdraw(nlri)
	default:
		p.announce(nlri, attribute)
	}
	return peers
}

// spfView is what a reader of TakeChanges believes.
type spfView map[uint32]struct {
	nlri      string
	attribute *bgpls.Attribute
}

func (view spfView) follow(r *rig, limit int) {
	for _, change := range r.TakeChanges(nil, limit) {
		was, nlri := view[change.ID], string(change.NLRI.Append(nil))
		if was.attribute != change.Old || change.Old != nil && was.nlri != nlri {
			r.t.Fatalf("change %+v does not follow %+v", change, was)
		}
		was.nlri, was.attribute = nlri, change.New
		if view[change.ID] = was; change.New == nil {
			delete(view, change.ID)
		}
	}
}
