package router

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/identity"
	"github.com/bgpspf/bgpspf/internal/kv"
	"github.com/bgpspf/bgpspf/internal/lsdb"
	"github.com/bgpspf/bgpspf/internal/te"
	"github.com/bgpspf/bgpspf/internal/testenv"
	"github.com/bgpspf/bgpspf/internal/tiers"
	"github.com/bgpspf/bgpspf/internal/update"
	"github.com/bgpspf/bgpspf/internal/view"
)

// features is what the TLVs of our extensions say.
type features struct {
	claim       identity.Claim
	place       tiers.Place
	fingerprint uint64
	settings    te.Settings
	link        te.Link
	intent      te.Intent
	terms       view.Terms
}

func featuresOf(a *bgpls.Attribute) features {
	return features{identity.ClaimOf(a), tiers.PlaceOf(a), lsdb.FingerprintOf(a), te.SettingsOf(a), te.LinkOf(a), te.IntentOf(a), view.TermsOf(a)}
}

func (f *features) attribute() *bgpls.Attribute {
	a := &bgpls.Attribute{Private: slices.Concat(f.claim.TLVs(), f.place.TLVs(), []bgpls.PrivateTLV{lsdb.FingerprintTLV(f.fingerprint)})}
	a.Private = f.terms.Append(a.Private)
	f.settings.Announce(a)
	f.link.Announce(a)
	f.intent.Announce(a)
	return a
}

// FuzzFeatureTLVs is one target for many small parsers.
func FuzzFeatureTLVs(f *testing.F) {
	path := te.Path{Prefix: netip.MustParsePrefix("192.0.2.0/24"), Via: []string{"a", "b:p1"}}
	sample := features{
		identity.Claim{Derived: identity.AS, Born: 1, Fingerprint: 2}, tiers.Place{Source: tiers.Accepted, Leaf: true, Pod: 7}, 9,
		te.Settings{Guided: true, Variance: 2, Block: te.Block{First: 16, Size: 1}, Paths: []te.Path{path}},
		te.Link{Colors: 1, Label: 17}, te.Intent{Weight: 1, HasIndex: true, Guide: te.Guide{Use: 1}},
		view.Terms{Metric: 3, Aggregates: addresses("10.0.0.0/8", "fd00::/8"), Pools: addresses("192.0.2.0/28")},
	}
	value := kv.Value{Key: "k", Data: []byte{0, 0xff}, Scope: kv.South, Level: 3, Writer: there}
	f.Add(value.NLRI().Append(nil), value.Attribute().Append(bgpls.KeyValueNLRI, nil))
	f.Add([]byte{}, sample.attribute().Append(bgpls.NodeNLRI, nil))
	f.Fuzz(func(t *testing.T, nlri, attribute []byte) {
		testenv.LimitAllocation(t, len(nlri)+len(attribute))
		checkValue(t, nlri, attribute)
		if a, err := bgpls.ParseAttribute(bgpls.NodeNLRI, attribute); err == nil {
			checkFeatures(t, featuresOf(&a))
		}
	})
}

func checkValue(t *testing.T, nlriBytes, attributeBytes []byte) {
	nlri, err1 := bgpls.ParseNLRI(nlriBytes)
	attribute, err2 := bgpls.ParseAttribute(nlri.Type, attributeBytes)
	v, err3 := kv.Decode(&nlri, &attribute)
	if err1 != nil || err2 != nil || err3 != nil {
		return
	}
	if !bytes.Equal(v.NLRI().Append(nil), nlriBytes) || !bytes.Contains(attributeBytes, v.Attribute().Append(nlri.Type, nil)[4:]) {
		t.Errorf("%+v does not encode as it came", v)
	}
}

func checkFeatures(t *testing.T, got features) {
	block, label := got.settings.Block, got.link.Label
	if block.Size > 0 && (block.First < te.MinLabel || block.First+block.Size-1 > te.MaxLabel) ||
		label != 0 && (label < te.MinLabel || label > te.MaxLabel) || got.place.Tier > tiers.Max {
		t.Errorf("took %+v", got)
	}
	parsed, err := bgpls.ParseAttribute(bgpls.NodeNLRI, got.attribute().Append(bgpls.NodeNLRI, nil))
	again := featuresOf(&parsed)
	// What means nothing is not announced.
	if got.claim.Derived == 0 {
		got.claim = identity.Claim{}
	}
	got.settings.Variance, again.settings.Variance = max(got.settings.Variance, 1), max(again.settings.Variance, 1)
	if err != nil || again.claim != got.claim || again.place != got.place || again.fingerprint != got.fingerprint ||
		!again.settings.Equal(&got.settings) || again.link != got.link || again.intent != got.intent || again.terms.Metric != got.terms.Metric ||
		!slices.Equal(again.terms.Aggregates, got.terms.Aggregates) || !slices.Equal(again.terms.Pools, got.terms.Pools) {
		t.Errorf("%+v comes back as %+v, %v", got, again, err)
	}
}

// FuzzFrames sends frames, each after a length octet, to a feeder or to a leaf that has two.
func FuzzFrames(f *testing.F) {
	beyond := bgpls.NodeID{AS: 65003, RouterID: 3}
	join := func(frames ...[]byte) (stream []byte) {
		for _, frame := range frames {
			stream = append(append(stream, byte(len(frame))), frame...)
		}
		return stream
	}
	wire := update.Session{Local: beyond, Remote: here, NextHop: beyond.RouterID.Addr(), SAFI: bgpls.SAFISPF, MaxSize: 4096}
	node, attribute := bgpls.NLRI{Type: bgpls.NodeNLRI, Protocol: bgpls.Direct, Local: beyond}, bgpls.Attribute{HasSequence: true}
	message := wire.AppendReach(nil, wire.AppendAttributes(nil, "", attribute.Append(node.Type, nil), true), node.Append(nil))
	roster := binary.BigEndian.AppendUint64(channelFrame(rosterFrame, 1, nil), uint64(beyond.AS)<<32|uint64(beyond.RouterID))
	credit := channelFrame(creditFrame, 1, []byte{0, 0, 1, 0})
	f.Add(false, join(roster, channelFrame(dataFrame, 1, message[:30]), channelFrame(dataFrame, 1, message[30:]), credit, []byte{rosterFrame}))
	f.Add(true, join([]byte{greetingFrame}, channelFrame(dataFrame, 1, message), credit))

	f.Fuzz(func(t *testing.T, atLeaf bool, stream []byte) {
		testenv.LimitAllocation(t, 8*len(stream)) // 12 bytes open a session
		r := newRig(t, func(c *config.Config) {
			if atLeaf {
				c.View = config.ViewDefault
			}
		})
		open := func(remote bgpls.NodeID) *session {
			id, _ := r.SessionUp(r.now, Session{
				Remote: remote, LocalAddress: here.RouterID.Addr(), RemoteAddress: remote.RouterID.Addr(),
				Discovered: true, WantsView: !atLeaf, MaxSize: 4096, Wake: func() {}, Reset: func(ResetCause, string) {},
			})
			return r.session(id)
		}
		other, sender := open(beyond), open(there)
		_ = r.receiveFrame(r.now, other, []byte{greetingFrame})
		for len(stream) > 1 && stream[0] > 0 {
			end := min(1+int(stream[0]), len(stream))
			frame := stream[1:end]
			stream = stream[end:]
			bridged := atLeaf && sender.bridge != nil
			if r.receiveFrame(r.now, sender, frame) != nil {
				break
			}
			if bridged && bytes.HasPrefix(frame, channelFrame(dataFrame, other.bridge.channel, nil)) {
				want := channelFrame(dataFrame, sender.bridge.channel, frame[channelHeaderSize:])
				if queue := other.bridge.queue; len(queue) == 0 || !bytes.Equal(queue[len(queue)-1], want) {
					t.Fatalf("%x was passed on as %x", frame, queue)
				}
			}
			r.DB.Pull(sender.id, nil, tunnelPull)
			r.DB.Pull(other.id, nil, tunnelPull)
			if len(r.sessions) > 2+maxBridged {
				t.Fatalf("%d sessions", len(r.sessions))
			}
		}
		r.SessionDown(r.now, sender.id, false)
		if r.pass(time.Hour); len(r.sessions) != 1 || r.DB.Counts().Total() != 1 {
			t.Fatalf("%d sessions and %+v are left", len(r.sessions), r.DB.Counts())
		}
	})
}
