package e2e

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/link/hellopb"
	"github.com/bgpspf/bgpspf/internal/onehop"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

// datagramsTo returns a function that sends to a UDP port at the far end of a cable.
func datagramsTo(t *testing.T, p *lab.Port, udpPort uint16) func(source netip.Addr, payload []byte) {
	var socket *onehop.Socket
	must(t, p.Node.Do(func() (err error) {
		socket, err = onehop.Open(p.Index, netip.AddrPortFrom(netip.IPv6Unspecified(), 50_000))
		return err
	}))
	t.Cleanup(socket.Close)
	return func(source netip.Addr, payload []byte) {
		// A full queue loses some, as a flood would anyway.
		_ = socket.SendFrom(source, netip.AddrPortFrom(p.Peer.LinkLocal, udpPort), payload)
	}
}

const bfdPort = 3784

// routineBFDPacket returns one that a port has received in a session that is steadily up.
func routineBFDPacket(t *testing.T, p *lab.Port) []byte {
	const udpHeader, upWithoutFlags = 8, 0xc0
	var conn *net.IPConn
	must(t, p.Node.Do(func() (err error) {
		conn, err = net.ListenIP("ip6:udp", &net.IPAddr{IP: p.LinkLocal.AsSlice(), Zone: strconv.Itoa(p.Index)})
		return err
	}))
	defer conn.Close()
	must(t, conn.SetReadDeadline(time.Now().Add(testenv.Patience)))
	for datagram := make([]byte, 1500); ; {
		size, err := conn.Read(datagram)
		must(t, err)
		if size > udpHeader+1 && binary.BigEndian.Uint16(datagram[2:]) == bfdPort && datagram[udpHeader+1] == upWithoutFlags {
			return datagram[udpHeader:size]
		}
	}
}

func TestPortFloodsUnderAMemoryCap(t *testing.T) {
	const helloPort, routers, packets, size = 17980, 100, 150_000, 1000
	f := startCappedLine(t, "packet-rate = 1000")
	f.configureLimitedLine("[[link]]\ninterface = 'x'\nhello = true")
	port := f.Port("x", "a")
	sources := make([]netip.Addr, routers)
	for i := range sources {
		sources[i] = netip.MustParseAddr(fmt.Sprintf("fe80::f:%x", i))
		must(t, port.Node.AddAddress(port.Name, netip.PrefixFrom(sources[i], 64)))
	}
	send := datagramsTo(t, port, helloPort)
	hello := func(i int) {
		body, err := proto.Marshal(&hellopb.Hello{
			As: 64999, RouterId: uint32(1 + i), Name: "mock", Instance: 1, Revision: 1, LinkId: 1, HoldMs: 60_000, Mtu: 1500,
		})
		must(t, err)
		send(sources[i%routers], slices.Concat([]byte("BSPF\x01\x00"), be16(len(body)), []byte{0}, body, make([]byte, size)))
	}

	t.Log("more routers on a port than it may have")
	testenv.Eventually(t, func() error {
		for i := range routers {
			hello(i)
		}
		return f.checkCLI("a", "show links", 0, "neighbors-per-port is 64")
	})

	t.Log("hellos from ever new routers, and BFD packets beside a live session, as fast as they can be sent")
	sendBFD, beside := datagramsTo(t, f.Port("b", "a"), bfdPort), f.Port("b", "a").LinkLocal
	valid, received := routineBFDPacket(t, f.Port("a", "b")), f.metric("a", "bfd_packets_received_total")
	for i := range packets {
		hello(i)
		switch i % 3 {
		case 0:
			sendBFD(beside, valid)
		case 1: // for a session that is not there
			sendBFD(beside, slices.Concat(valid[:8], be32(^binary.BigEndian.Uint32(valid[8:])), valid[12:]))
		default:
			sendBFD(beside, make([]byte, len(valid)))
		}
	}
	testenv.Eventually(t, func() error {
		for range 500 {
			sendBFD(beside, valid)
		}
		// That is more than b's own daemon sends while this waits.
		if taken := f.metric("a", "bfd_packets_received_total") - received; taken < 2000 {
			return fmt.Errorf("only %v BFD packets were valid", taken)
		}
		return nil
	})
	// A port shows only its latest complaint.
	testenv.Eventually(t, func() error {
		for i := range 2000 {
			hello(i % routers)
		}
		return f.checkCLI("a", "show links", 0, "packet-rate")
	})
	if f.metric("a", "hellos_dropped_total") == 0 || f.metric("a", "bfd_packets_dropped_total") == 0 || len(f.links("a")) > 64+3 {
		t.Errorf("no drops are counted, or there are %d links", len(f.links("a")))
	}
	f.stillRoutes()
}
