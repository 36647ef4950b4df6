package onehop

import (
	"errors"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/bgpspf/bgpspf/internal/testenv"
)

func TestMain(m *testing.M) { os.Exit(testenv.RunIsolated(m)) }

const loopbackIndex = 1

func mustOpen(t *testing.T, local netip.AddrPort) *Socket {
	t.Helper()
	s, err := Open(loopbackIndex, local)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	return s
}

func TestSendAndDrain(t *testing.T) {
	testenv.NeedIsolation(t)
	for _, address := range []netip.Addr{netip.MustParseAddr("127.0.0.1"), netip.IPv6Loopback()} {
		to := netip.AddrPortFrom(address, 4000)
		sender := mustOpen(t, netip.AddrPortFrom(address, 0))
		// The first packet draws a "port unreachable", which must not cost the second.
		if err := errors.Join(sender.Connect(to), sender.Send([]byte{99})); err != nil {
			t.Fatal(err)
		}
		receiver := mustOpen(t, to)
		const count = 2*batchSize + 1
		for i := range byte(count) {
			if err := sender.Send([]byte{i}); err != nil {
				t.Fatal(err)
			}
		}
		reader, next := NewReader(8), byte(0)
		testenv.Eventually(t, func() error {
			for d := range reader.Drain(time.Now().Add(time.Hour), receiver) {
				if d.Payload[0] == 99 {
					continue
				}
				if d.Payload[0] != next || d.From != address || d.HopLimit != HopLimit || (next == 0 && d.Age < time.Minute) {
					t.Fatalf("packet %d: %+v", next, d)
				}
				next++
			}
			if next != count {
				return errors.New("packets are missing")
			}
			return nil
		})
	}
}

func TestWakeEndsOneWait(t *testing.T) {
	p, err := NewPoller()
	if err != nil {
		t.Fatal(err)
	}
	p.Wake()
	p.Wake()
	p.Wait(time.Time{})
	deadline := time.Now().Add(10 * time.Millisecond)
	if p.Wait(deadline); time.Now().Before(deadline) {
		t.Fatal("a wake-up that was used up ended a second wait")
	}
	p.Close()
	p.Wake()
}

func TestABatchSendsEveryPacketOnce(t *testing.T) {
	testenv.NeedIsolation(t)
	for _, c := range []struct {
		count   int
		refused bool
	}{{manyPackets - 1, false}, {batchPackets + manyPackets, false}, {manyPackets, true}} {
		to := netip.AddrPortFrom(netip.IPv6Loopback(), uint16(5000+c.count))
		batch := NewBatch()
		batch.refused = c.refused
		senders := make([]*Socket, c.count)
		for i := range senders {
			senders[i] = mustOpen(t, netip.AddrPortFrom(to.Addr(), 0))
			if err := senders[i].Connect(to); err != nil {
				t.Fatal(err)
			}
		}
		// One has an ICMP error to report, and one can never send.
		_ = senders[3].Send([]byte{3})
		batch.Add(mustOpen(t, netip.AddrPortFrom(to.Addr(), 0)), []byte{0})

		receiver := mustOpen(t, to)
		for i, sender := range senders[1:] {
			batch.Add(sender, []byte{byte(i), 7})
		}
		if sent, failed := batch.Flush(); int(sent) != c.count-1 || failed != 1 {
			t.Errorf("%+v: %d sent, %d failed", c, sent, failed)
		}
		if inOneCall := batch.context != 0 && !batch.refused; inOneCall != (c.count >= manyPackets && !c.refused) {
			t.Errorf("%+v: sent in one call: %t", c, inOneCall)
		}
		reader, seen := NewReader(8), map[byte]bool{}
		testenv.Eventually(t, func() error {
			for d := range reader.Drain(time.Now(), receiver) {
				if len(d.Payload) == 2 && seen[d.Payload[0]] {
					t.Fatalf("%+v: %v came twice", c, d.Payload)
				} else if len(d.Payload) == 2 {
					seen[d.Payload[0]] = true
				}
			}
			if len(seen) != c.count-1 {
				return errors.New("packets are missing")
			}
			return nil
		})
		batch.Close()
	}
}
