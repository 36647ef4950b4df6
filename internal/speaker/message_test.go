package speaker

import (
	"bytes"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/osrg/gobgp/v3/pkg/apiutil"
	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"github.com/osrg/gobgp/v3/pkg/server"

	"github.com/bgpspf/bgpspf/internal/testenv"
)

func TestClassify(t *testing.T) {
	origin := []byte{0x40, 1, 1, 0}
	attributes := func(list ...[]byte) []byte {
		all := slices.Concat(list...)
		return append([]byte{0, 0, 0, byte(len(all))}, all...)
	}
	for name, c := range map[string]struct {
		body []byte
		want updateKind
	}{
		"IPv4 End-of-RIB":       {attributes(), updateOther},
		"SPF End-of-RIB":        {attributes([]byte{0x80, 15, 3, 0x40, 4, 80}), updateSPF},
		"after other attribute": {attributes(origin, []byte{0x90, 14, 0, 3, 0x40, 4, 80}), updateSPF},
		"plain":                 {attributes([]byte{0x80, 14, 3, 0x40, 4, 71}, origin), updateLS},
		"IPv6":                  {attributes([]byte{0x80, 14, 3, 0, 2, 1}), updateOther},
		"ours, overrunning":     {attributes([]byte{0x80, 14, 99, 0x40, 4, 80}), updateSPF},
		"family cut short":      {attributes([]byte{0x80, 14, 2, 0x40, 4}), updateUnreadable},
		"withdrawn overrun":     {[]byte{0, 9, 0, 0}, updateUnreadable},
		"attributes overrun":    {[]byte{0, 0, 0, 9}, updateUnreadable},
	} {
		if got := classify(c.body); got != c.want {
			t.Errorf("%s: got %d, want %d", name, got, c.want)
		}
	}
}

func TestOurOpenAsOthersReadIt(t *testing.T) {
	r := startRouter(t, 1, func(s *Settings) { s.Restarting, s.BGP.GraceTime = true, 1500*time.Millisecond+time.Minute })
	s, _ := scriptedSession(r, 30)
	message, err := bgp.ParseBGPMessage(s.expect(bgp.BGP_MSG_OPEN))
	must(t, err)
	var got [][]byte
	for _, c := range message.Body.(*bgp.BGPOpen).OptParams[0].(*bgp.OptionParameterCapability).Capability {
		encoded, _ := c.Serialize()
		got = append(got, encoded)
	}
	want := [][]byte{
		{2, 0},
		{65, 4, 0xfa, 0x56, 0xea, 0x01},
		{1, 4, 0x40, 4, 0, 80},
		[]byte("\xef\x0cbgpspf-rekey"),
		{6, 0},
		{64, 6, 0x80, 62, 0x40, 4, 80, 0x80},
		{73, 4, 2, 'r', '1', 0},
	}
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("capabilities %x, want %x", got, want)
	}
}

// longOpen has the form of RFC 9072, a two-octet AS and a broken host name.
var longOpen = newMessage(bgp.BGP_MSG_OPEN, slices.Concat(
	[]byte{4, 0xfd, 0xe9, 0, 30, 192, 0, 2, 9, 255, 255, 1, 13, 2, 1, 10},
	[]byte{200, 254}, make([]byte, 254), []byte{73, 2, 99, 'x'}, []byte{1, 4, 0x40, 4, 0, 80}))

func TestUnusualOpen(t *testing.T) {
	r := startRouter(t, 1)
	p := r.asPeer(passive)
	p.AS = 65001
	r.SetPeers([]Peer{p})
	dialRouter(r, loopback).send(longOpen, keepalive)
	if s := next(t, r.ups); !s.TwoOctetAS || s.Remote.AS != 65001 || s.MaxSize != standardSize || s.RestartTime != 0 || s.Name != "" {
		t.Fatalf("negotiated %+v", s)
	}
}

func TestMessagesSplitAnywhere(t *testing.T) {
	r := startRouter(t, 1)
	var want, got []byte
	r.handleUpdates(func(bodies [][]byte) error {
		got = append(got, slices.Concat(bodies...)...)
		return nil
	})
	s, _ := scriptedSession(r, 30)
	var stream []byte
	sizes := []int{0, 1, 4000, quietBuffer - 30, 7, extendedSize - 30, extendedSize - 30, 100}
	for i, size := range sizes {
		message := withdrawal(familySPF, size)
		copy(message[30:], bytes.Repeat([]byte{byte(i)}, size))
		stream, want = slices.Concat(stream, message, keepalive), append(want, message[headerSize:]...)
	}
	for size := 1; len(stream) > 0; size++ {
		part := stream[:min(size, len(stream))]
		s.send(part)
		stream = stream[len(part):]
	}
	if r.waitUpdates(len(sizes)); !bytes.Equal(got, want) {
		t.Fatal("the bodies differ from what was sent")
	}
}

func TestLayoutCheck(t *testing.T) {
	must(t, checkLayout(reflect.TypeFor[server.BgpServer]()))
	if checkLayout(reflect.TypeFor[struct{ acceptCh chan int }]()) == nil || checkLayout(reflect.TypeFor[int]()) == nil {
		t.Fatal("another layout passed")
	}
}

// FuzzFraming takes a byte stream through all that looks at it before the
// Handler or GoBGP do.
func FuzzFraming(f *testing.F) {
	f.Add(slices.Concat(scriptedOpen(nodeID(1), 9, offersSPF(), bgp.NewCapFQDN("a", "b"), bgp.NewCapSoftwareVersion("c")), keepalive, withdrawal(familySPF, 9)))
	f.Add(slices.Concat(longOpen, cease(2, "bye").message(), newMessage(bgp.BGP_MSG_ROUTE_REFRESH, familySPF.padded())))
	f.Add([]byte{64, 6, 0x80, 62, 0x40, 4, 80, 0x80, 69, 4, 0, 1, 1, 3, 5, 6, 0, 1, 0, 1, 0, 2, 71, 7, 0, 1, 1, 0, 0, 0, 9, 75, 2, 1, 'v'})
	f.Fuzz(func(t *testing.T, stream []byte) {
		testenv.LimitAllocation(t, len(stream))
		// Random bytes seldom frame, so they are also tried as bodies.
		if body := stream[:min(len(stream), standardSize-headerSize)]; len(body) > openFixedSize {
			checkOpen(t, newMessage(bgp.BGP_MSG_OPEN, body))
			classify(body)
			list := body[:min(len(body), maxCapabilityBytes)]
			checkOpen(t, newMessage(bgp.BGP_MSG_OPEN, slices.Concat([]byte{4, 0, 1, 0, 9, 1, 1, 1, 1, byte(len(list) + 2), 2, byte(len(list))}, list)))
		}
		for {
			message, failure := frame(stream, extendedSize)
			if message == nil {
				if failure != nil && len(failure.message()) > standardSize {
					t.Fatal("the NOTIFICATION is too long")
				}
				return
			}
			if early, failure := frame(message[:len(message)-1], extendedSize); early != nil || failure != nil {
				t.Fatalf("part of %x was judged", message)
			}
			stream = stream[len(message):]
			switch messageType(message) {
			case bgp.BGP_MSG_UPDATE:
				classify(message[headerSize:])
			case bgp.BGP_MSG_NOTIFICATION:
				if words := parseNotification(message).String(); bytes.ContainsAny([]byte(words), "\x1b\n") {
					t.Fatalf("control characters in %q", words)
				}
			case bgp.BGP_MSG_OPEN:
				checkOpen(t, message)
			}
		}
	})
}

// checkOpen requires GoBGP to read what we pass on, and to see the same AS.
func checkOpen(t *testing.T, message []byte) {
	t.Helper()
	o, failure := parseOpen(message)
	if failure != nil {
		return
	}
	o.hostName()
	o.restart()
	parsed, err := bgp.ParseBGPMessage(o.forGoBGP())
	must(t, err)
	body := parsed.Body.(*bgp.BGPOpen)
	if as, err := bgp.ValidateOpenMsg(body, 0, 0, nil); err == nil && as != o.id().AS {
		t.Fatalf("GoBGP checks AS %d, and we report %d", as, o.id().AS)
	}
	for _, parameter := range body.OptParams {
		_, err := apiutil.MarshalCapabilities(parameter.(*bgp.OptionParameterCapability).Capability)
		must(t, err)
	}
	_, err = parsed.Serialize()
	must(t, err)
}
