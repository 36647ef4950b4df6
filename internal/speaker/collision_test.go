package speaker

import (
	"fmt"
	"net"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/internal/testenv"
)

// slowLink relays the connections that are dialled to one address on to a
// router, from another, and delays all that they carry. It returns its port.
func slowLink(t *testing.T, at, from netip.Addr, to *router, delay time.Duration) uint16 {
	listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(netip.AddrPortFrom(at, 0)))
	must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	go func() {
		for {
			near, err := listener.AcceptTCP()
			if err != nil {
				return
			}
			time.Sleep(delay)
			far, err := net.DialTCP("tcp", net.TCPAddrFromAddrPort(netip.AddrPortFrom(from, 0)), net.TCPAddrFromAddrPort(netip.AddrPortFrom(at, to.Port())))
			if err != nil {
				_ = near.Close()
				continue
			}
			go copyLate(far, near, delay)
			go copyLate(near, far, delay)
		}
	}()
	return listener.Addr().(*net.TCPAddr).AddrPort().Port()
}

func copyLate(to, from net.Conn, delay time.Duration) {
	defer to.Close()
	buffer := make([]byte, 4096)
	for {
		size, err := from.Read(buffer)
		time.Sleep(delay)
		if err != nil {
			return
		}
		_, _ = to.Write(buffer[:size]) // the other direction notices the end
	}
}

func TestBothSidesDialOverASlowLink(t *testing.T) {
	t.Parallel()
	a, b := startRouter(t, 1), startRouter(t, 2)
	delays := []time.Duration{0, time.Millisecond, 3 * time.Millisecond, 10 * time.Millisecond, 30 * time.Millisecond}
	for round := range 2 * len(delays) * len(delays) {
		here, there := netip.AddrFrom4([4]byte{127, 3, 0, byte(round + 1)}), netip.AddrFrom4([4]byte{127, 4, 0, byte(round + 1)})
		dial := func(from, to *router, local, remote netip.Addr, delay time.Duration) func() {
			port := slowLink(t, remote, local, to, delay)
			return func() {
				from.SetPeers([]Peer{to.asPeer(func(p *Peer) { p.LocalAddress, p.Address, p.Port = local, remote, port })})
			}
		}
		var both sync.WaitGroup
		forth, back := dial(a, b, here, there, delays[round%len(delays)]), dial(b, a, there, here, delays[round/len(delays)%len(delays)])
		both.Go(forth)
		both.Go(back)
		both.Wait()

		atA, atB := next(t, a.ups), next(t, b.ups)
		must(t, atA.Write(withdrawal(familySPF, 0)))
		must(t, atB.Write(withdrawal(familySPF, 0)))
		a.waitUpdates(round + 1)
		b.waitUpdates(round + 1)
		// Retries that collided again would each have cost an OPEN.
		testenv.Eventually(t, func() error {
			for _, s := range []PeerStatus{a.Peers()[0], b.Peers()[0]} {
				if s.Sessions != 1 || !established(s) || s.Sent.Open > 3 {
					return fmt.Errorf("round %d: %+v", round, s)
				}
			}
			return nil
		})
	}
}
