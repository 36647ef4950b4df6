package update

import (
	"bytes"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

func learn(t *testing.T, s Session, attributes string) Path {
	t.Helper()
	return Path(mustParse(t, s, unhex(holding(reach+attributes))).Path)
}

// reversed is the session as the peer sees it.
func reversed(s Session) Session {
	s.Local, s.Remote, s.ClusterID = s.Remote, s.Local, 0
	return s
}

// deliver returns what the peer makes of an NLRI sent with path p.
func deliver(t *testing.T, s Session, p Path) *Message {
	t.Helper()
	message := s.AppendReach(nil, s.AppendAttributes(nil, p, nil, true), unhex(nodeNLRI))
	m := mustParse(t, reversed(s), message[headerLen:])
	if m.Discarded != nil {
		t.Fatalf("the peer discards part of %x: %v", message, m.Discarded)
	}
	return m
}

var relays = []struct {
	name           string
	from, to       Session
	received, sent string
}{
	{"external to external", external, external, "4001 01 02" + asPath + "4003 04 0a000001 8004 04 00000005",
		"4001 01 02 4002 0a 02 02 0000fdea 0000fde9 801d 00"},
	{"external to internal", external, internal, origin + asPath + "4005 04 00000007 8009 04 00000001",
		origin + asPath + "4005 04 00000064 801d 00"},
	{"first reflection", internal, internal, origin + "4002 00 4005 04 00000007",
		origin + "4002 00 4005 04 00000007 8009 04 c0000203 800a 04 c0000202 801d 00"},
	{"second reflection", internal, Session{Local: spine, Remote: sibling, ClusterID: 9}, origin + asPath + "800a 04 00000002 8009 04 00000001",
		origin + asPath + "4005 04 00000064 8009 04 00000001 800a 08 00000009 00000002 801d 00"},
	{"internal to external", internal, external, origin + "4002 00 4005 04 00000007 8009 04 00000001 800a 04 00000002",
		origin + "4002 06 02 01 0000fdea 801d 00"},
	{"before a set", external, external, origin + "4002 06 01 01 0000fde9", origin + "4002 0c 02 01 0000fdea 01 01 0000fde9 801d 00"},
	{"unknown attributes", external, internal, "dfff 0001 aa 8063 01 bb c01c 01 cc e008 04 00010002 4006 00" + origin + asPath,
		origin + asPath + "4005 04 00000064 4006 00 e008 04 00010002 e01c 01 cc 801d 00 e0ff 01 aa"},
	{"extended communities leave the AS", internal, external, origin + "4002 00 c010 10 4002000100000001 0002000100000001",
		origin + "4002 06 02 01 0000fdea c010 08 0002000100000001 801d 00"},
	{"no extended community leaves the AS", internal, external, origin + "4002 00 c010 08 4002000100000001", origin + "4002 06 02 01 0000fdea 801d 00"},
	{"small numbers to a two-octet peer", external, narrow, origin + asPath + "c007 08 0000fde9 c0000201",
		origin + "4002 06 02 02 fdea fde9 c007 06 fde9 c0000201 801d 00"},
	{"large numbers to a two-octet peer", external, narrow, origin + "4002 06 02 01 fa56ea00 c007 08 fa56ea00 c0000201",
		origin + "4002 06 02 02 fdea 5ba0 c007 06 5ba0 c0000201 c011 0a 02 02 0000fdea fa56ea00 c012 08 fa56ea00 c0000201 801d 00"},
	{"from a two-octet peer", narrow, internal,
		origin + "4002 06 02 02 fde9 5ba0 c007 06 5ba0 c0000201 c011 0c 03 01 00000001 02 01 fa56ea00 c012 08 fa56ea00 c0000201",
		origin + "4002 0c 02 01 0000fde9 02 01 fa56ea00 4005 04 00000064 c007 08 fa56ea00 c0000201 801d 00"},
	{"AS4_PATH longer than AS_PATH", narrow, internal, origin + "4002 04 02 01 fde9 c011 0a 02 02 00000001 00000002",
		origin + asPath + "4005 04 00000064 801d 00"},
	{"aggregated by a two-octet speaker", narrow, internal,
		origin + "4002 04 02 01 fde9 c007 06 fde9 c0000201 c011 06 02 01 fa56ea00 c012 08 fa56ea00 c0000209",
		origin + asPath + "4005 04 00000064 c007 08 0000fde9 c0000201 801d 00"},
}

func TestRelay(t *testing.T) {
	for _, c := range relays {
		t.Run(c.name, func(t *testing.T) {
			sameBytes(t, c.to.AppendAttributes(nil, learn(t, c.from, c.received), nil, true), c.sent)
		})
	}
	t.Run("originated here", func(t *testing.T) {
		sameBytes(t, internal.AppendAttributes(nil, "", nil, false), origin+"4002 00 4005 04 00000064")
	})
}

func TestPathIgnoresEncoding(t *testing.T) {
	plain := learn(t, external, origin+asPath+"c008 04 00010002")
	if other := learn(t, narrow, "d008 0004 00010002 8004 04 00000009 5002 0004 02 01 fde9"+origin); other != plain {
		t.Errorf("%x differs from %x", other, plain)
	}
}

func TestPathsOrderByLength(t *testing.T) {
	previous := Path("")
	for _, p := range []Path{
		learn(t, internal, origin+"4002 00"),
		learn(t, internal, origin+"4002 00 800a 08 00000001 00000002"),
		learn(t, external, origin+"4002 0e 01 03 00000001 00000002 00000003"),
		learn(t, internal, origin+asPath),
		learn(t, external, origin+"4002 0a 02 02 00000001 00000002"),
	} {
		if p.Len() <= previous.Len() {
			t.Errorf("%+v is not longer than %+v", p.Describe(), previous.Describe())
		}
		previous = p
	}
}

func TestCommunitiesLimitRelaying(t *testing.T) {
	outward := Session{Local: spine, Remote: bgpls.NodeID{AS: 7, RouterID: 7}}
	for community, want := range map[string][3]bool{
		"00010002": {}, "ffffff01": {true, false, false}, "ffffff03": {true, false, false}, "ffffff02": {true, true, true},
	} {
		p := learn(t, external, origin+asPath+"c008 08 00000001"+community)
		if got := [3]bool{outward.WouldLoop(p), internal.WouldLoop(p), p.NoAdvertise()}; got != want {
			t.Errorf("%s: barred externally, internally, and NoAdvertise: %v, want %v", community, got, want)
		}
	}
}

// A path wanders through new nodes, past the 255 hops of a segment, and at each
// step is offered back to a node that it has visited.
func TestLongWalk(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	visited := []bgpls.NodeID{{AS: 4200000000, RouterID: 1}}
	var p Path
	var want Description
	for step := range uint32(1000) {
		here := visited[len(visited)-1]
		next := bgpls.NodeID{AS: []uint32{here.AS, 1 + step, 4200000001 + step}[random.IntN(3)], RouterID: here.RouterID + 1}
		s := Session{Local: here, Remote: next, TwoOctetAS: random.IntN(4) == 0}
		switch {
		case !s.Internal():
			want = Description{ASPath: slices.Insert(want.ASPath, 0, here.AS)}
		case want.OriginatorID == 0:
			want.OriginatorID = here.RouterID
		default:
			want.ClusterList = slices.Insert(want.ClusterList, 0, here.RouterID)
		}
		m := deliver(t, s, p)
		if s.WouldLoop(p) || m.Looped {
			t.Fatalf("step %d: a new node counts as a loop", step)
		}
		p = Path(m.Path)
		if got := p.Describe(); !reflect.DeepEqual(got, want) || p.Len()>>16 != len(want.ASPath) {
			t.Fatalf("step %d: %+v of length %#x, want %+v", step, got, p.Len(), want)
		}
		for _, earlier := range []bgpls.NodeID{here, visited[max(0, len(visited)-2)], visited[random.IntN(len(visited))]} {
			if back := (Session{Local: next, Remote: earlier, TwoOctetAS: s.TwoOctetAS}); !back.WouldLoop(p) || !deliver(t, back, p).Looped {
				t.Fatalf("step %d: no loop is seen at %v", step, earlier)
			}
		}
		visited = append(visited, next)
	}
	if len(want.ASPath) <= 2*maxSegmentLen {
		t.Errorf("the walk was only %d hops long", len(want.ASPath))
	}
}

// Whatever we accept, every kind of peer must accept from us.
func FuzzUpdate(f *testing.F) {
	sessions := []Session{external, internal, narrow, {Local: spine, Remote: sibling, TwoOctetAS: true}}
	for _, c := range outcomes {
		f.Add(byte(max(0, slices.Index(sessions, c.session))), unhex(c.body))
	}
	for _, c := range relays {
		f.Add(byte(slices.Index(sessions, c.from)), unhex(holding(reach+c.received)))
	}
	f.Fuzz(func(t *testing.T, kind byte, input []byte) {
		testenv.LimitAllocation(t, len(input))
		from := sessions[int(kind)%len(sessions)]
		if len(input) < 4 || len(input) > defaultMaxSize {
			_ = new(Message).Parse(&from, input)
			return
		}
		// Most mutations break the outer length, so the input is also tried with that mended.
		mended := append([]byte{0, 0, byte((len(input) - 4) >> 8), byte(len(input) - 4)}, input[4:]...)
		for _, body := range [][]byte{input, mended} {
			var m Message
			if m.Parse(&from, body) != nil || m.TreatAsWithdraw != nil || len(m.Reach) == 0 {
				continue
			}
			p := Path(m.Path)
			for _, to := range sessions {
				nlris := bytes.Join(m.Reach, nil)
				message := to.AppendReach(nil, to.AppendAttributes(nil, p, m.Attribute, m.HasAttribute), nlris)
				got := mustParse(t, reversed(to), message[headerLen:])
				if got.Discarded != nil || !reflect.DeepEqual(got.Reach, m.Reach) || !bytes.Equal(got.Attribute, m.Attribute) || got.HasAttribute != m.HasAttribute {
					t.Fatalf("relayed as %x: %v", message, got.Discarded)
				}
				want := p.Describe().ASPath
				if !to.Internal() {
					want = slices.Insert(want, 0, to.Local.AS)
				}
				if path := Path(got.Path).Describe().ASPath; !slices.Equal(path, want) {
					t.Fatalf("AS path %v, want %v", path, want)
				}
			}
		}
	})
}
