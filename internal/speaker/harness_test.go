package speaker

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"github.com/sirupsen/logrus"
	"go.uber.org/goleak"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

func TestMain(m *testing.M) { os.Exit(testenv.RunIsolated(m)) }

var loopback = netip.MustParseAddr("127.0.0.1")

func checkLeaks(t *testing.T) {
	before := goleak.IgnoreCurrent()
	t.Cleanup(func() {
		goleak.VerifyNone(t, before, goleak.IgnoreAnyFunction("github.com/osrg/gobgp/v3/pkg/server.(*BgpServer).Serve"))
	})
}

type down struct {
	reason   string
	graceful bool
}

// router is a speaker with a Handler that records what it is told.
type router struct {
	*Speaker
	t         testing.TB
	ups       chan *Session
	downs     chan down
	refreshes chan *Session
	updates   atomic.Int64
	onUpdates atomic.Pointer[func([][]byte) error]
	logged    lockedBuffer
}

type lockedBuffer struct {
	sync.Mutex
	buffer bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.Lock()
	defer b.Unlock()
	return b.buffer.Write(p)
}

func (b *lockedBuffer) String() string {
	b.Lock()
	defer b.Unlock()
	return b.buffer.String()
}

func (r *router) SessionUp(s *Session)                        { r.ups <- s }
func (r *router) Refresh(s *Session)                          { r.refreshes <- s }
func (r *router) SessionDown(_ *Session, why string, ok bool) { r.downs <- down{why, ok} }

func (r *router) Updates(_ *Session, bodies [][]byte) error {
	defer r.updates.Add(int64(len(bodies)))
	if f := r.onUpdates.Load(); f != nil {
		return (*f)(bodies)
	}
	return nil
}

func (r *router) handleUpdates(f func([][]byte) error) { r.onUpdates.Store(&f) }

func nodeID(n int) bgpls.NodeID {
	return bgpls.NodeID{AS: 4200000000 + uint32(n), RouterID: bgpls.RouterID(0xc0000200 + n)}
}

// starting orders the starts of parallel tests: GoBGP writes globals then.
var starting sync.Mutex

func startRouter(t testing.TB, n int, adjust ...func(*Settings)) *router {
	t.Helper()
	r := &router{t: t, ups: make(chan *Session, 1024), downs: make(chan down, 1024), refreshes: make(chan *Session, 16)}
	settings := Settings{ID: nodeID(n), Name: fmt.Sprint("r", n), BGP: config.BGP{HoldTime: 30 * time.Second, GraceTime: 30 * time.Second}}
	for _, f := range adjust {
		f(&settings)
	}
	log := logrus.New()
	log.SetOutput(&r.logged)
	starting.Lock()
	defer starting.Unlock()
	var err error
	if r.Speaker, err = Start(settings, r, log); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		r.Stop(false)
		if t.Failed() {
			t.Logf("log of r%d:\n%s", n, r.logged.String())
		}
	})
	return r
}

// asPeer describes r to another router on the loopback.
func (r *router) asPeer(adjust ...func(*Peer)) Peer {
	p := Peer{Neighbor: config.Neighbor{Address: loopback, AS: r.settings.ID.AS, Port: r.Port()}}
	for _, f := range adjust {
		f(&p)
	}
	return p
}

func passive(p *Peer) { p.Passive = true }

func withFamilies(names ...string) func(*Peer) { return func(p *Peer) { p.Families = names } }
func withPassword(key string) func(*Peer)      { return func(p *Peer) { p.Password = key } }
func shortHold(p *Peer)                        { p.HoldTime = 3 * time.Second }

// join makes a dial b, and returns the two ends of their session.
func join(a, b *router, adjust ...func(*Peer)) (atA, atB *Session) {
	a.t.Helper()
	b.SetPeers([]Peer{a.asPeer(append(slices.Clone(adjust), passive)...)})
	a.SetPeers([]Peer{b.asPeer(adjust...)})
	return next(a.t, a.ups), next(b.t, b.ups)
}

func next[T any](t testing.TB, c <-chan T) T {
	t.Helper()
	select {
	case value := <-c:
		return value
	case <-time.After(testenv.Patience):
		t.Fatalf("no %T came", *new(T))
		panic("unreachable")
	}
}

func (r *router) wantDown(words string, graceful bool) {
	r.t.Helper()
	if got := next(r.t, r.downs); !strings.Contains(got.reason, words) || got.graceful != graceful {
		r.t.Fatalf("session ended with %+v, want %q, graceful %v", got, words, graceful)
	}
}

// waitStatus waits until the first peer meets a condition.
func (r *router) waitStatus(ok func(PeerStatus) bool) (status PeerStatus) {
	r.t.Helper()
	testenv.Eventually(r.t, func() error {
		list := r.Peers()
		if len(list) == 0 || !ok(list[0]) {
			return fmt.Errorf("peers: %+v", list)
		}
		status = list[0]
		return nil
	})
	return status
}

func (r *router) waitProblem(words string) {
	r.t.Helper()
	r.waitStatus(func(s PeerStatus) bool { return strings.Contains(s.Problem, words) })
}

func (r *router) waitUpdates(n int) {
	r.t.Helper()
	testenv.Eventually(r.t, func() error {
		if got := r.updates.Load(); got != int64(n) {
			return fmt.Errorf("%d UPDATEs, want %d", got, n)
		}
		return nil
	})
}

func established(s PeerStatus) bool { return s.State == StateEstablished }

// withdrawal returns an UPDATE of a family with the given number of NLRI bytes.
func withdrawal(f family, size int) []byte {
	body := binary.BigEndian.AppendUint16([]byte{0, 0}, uint16(7+size))
	body = binary.BigEndian.AppendUint16(append(body, 0x90, 15), uint16(3+size))
	return newMessage(bgp.BGP_MSG_UPDATE, slices.Concat(body, f[:], make([]byte, size)))
}

// script is the far end of a connection, played by the test.
type script struct {
	*net.TCPConn
	t testing.TB
}

func dialRouter(r *router, from netip.Addr) script {
	r.t.Helper()
	conn, err := net.DialTCP("tcp", net.TCPAddrFromAddrPort(netip.AddrPortFrom(from, 0)), net.TCPAddrFromAddrPort(netip.AddrPortFrom(loopback, r.Port())))
	if err != nil {
		r.t.Fatal(err)
	}
	return newScript(r.t, conn)
}

func newScript(t testing.TB, conn *net.TCPConn) script {
	t.Cleanup(func() { _ = conn.Close() })
	_ = conn.SetDeadline(time.Now().Add(testenv.Patience))
	return script{conn, t}
}

func (s script) send(messages ...[]byte) {
	s.t.Helper()
	if _, err := s.Write(slices.Concat(messages...)); err != nil {
		s.t.Fatal(err)
	}
}

// expect skips to the next message of a type.
func (s script) expect(kind uint8) []byte {
	s.t.Helper()
	for {
		message := make([]byte, headerSize)
		_, err := io.ReadFull(s, message)
		if err == nil {
			message = append(message, make([]byte, messageLength(message)-headerSize)...)
			_, err = io.ReadFull(s, message[headerSize:])
		}
		if err != nil {
			s.t.Fatalf("waiting for a message of type %d: %v", kind, err)
		}
		if messageType(message) == kind {
			return message
		}
	}
}

func (s script) expectNotification(code, subcode uint8) {
	s.t.Helper()
	if n := parseNotification(s.expect(bgp.BGP_MSG_NOTIFICATION)); n.code != code || n.subcode != subcode {
		s.t.Fatalf("got %v, want %d/%d", n, code, subcode)
	}
}

// scriptedOpen is written by GoBGP's encoder, not ours.
func scriptedOpen(id bgpls.NodeID, hold uint16, extra ...bgp.ParameterCapabilityInterface) []byte {
	list := append([]bgp.ParameterCapabilityInterface{bgp.NewCapFourOctetASNumber(id.AS)}, extra...)
	message, _ := bgp.NewBGPOpenMessage(bgp.AS_TRANS, hold, id.RouterID.String(),
		[]bgp.OptionParameterInterface{bgp.NewOptionParameterCapability(list)}).Serialize()
	return message
}

// offersSPF makes a new one each time, since GoBGP writes to what it encodes.
func offersSPF() *bgp.CapMultiProtocol {
	return bgp.NewCapMultiProtocol(bgp.AfiSafiToRouteFamily(bgp.AFI_LS, 80))
}

// scriptedSession has a script open a session with r.
func scriptedSession(r *router, hold uint16, adjust ...func(*Peer)) (script, *Session) {
	r.t.Helper()
	p := Peer{Neighbor: config.Neighbor{Address: loopback, Passive: true}}
	for _, f := range adjust {
		f(&p)
	}
	r.SetPeers([]Peer{p})
	s := dialRouter(r, loopback)
	s.send(scriptedOpen(nodeID(9), hold, offersSPF()), keepalive)
	return s, next(r.t, r.ups)
}
