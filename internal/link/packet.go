package link

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/link/hellopb"
)

const (
	helloPort    = 17980
	helloMagic   = "BSPF"
	helloVersion = 1
	// The header: magic, version, authentication type, the body's length, and flags.
	headerSize  = 9
	authOffset  = 5
	sizeOffset  = 6
	flagsOffset = 8
	// flagRoutine marks a hello that has no news, and can wait to be read.
	flagRoutine = 0x01

	// The authentication types.
	authNone = 0
	authHMAC = 1

	ipOverhead = 40 + 8 // the IPv6 and UDP headers
	minMTU     = 1280
	maxProbe   = math.MaxUint16

	// These keep a hello within minMTU.
	maxNameSize           = 128
	maxAddressesPerFamily = 4
	maxHeardPerHello      = 8

	maxBodySize = 4096
	maxHold     = 10 * time.Minute
	maxPause    = 2 * time.Hour
)

var helloGroup = netip.AddrPortFrom(netip.IPv6LinkLocalAllNodes(), helloPort)

// encodeHello pads with zeros to make an IPv6 packet of packetSize, if that is larger.
func encodeHello(h *hellopb.Hello, packetSize int) ([]byte, error) {
	return encodeHelloInto(make([]byte, max(packetSize, minMTU)-ipOverhead), h, packetSize)
}

// encodeHelloInto leaves the rest of the header, and the padding, as they are in b.
func encodeHelloInto(b []byte, h *hellopb.Hello, packetSize int) ([]byte, error) {
	b = b[:headerSize]
	copy(b, helloMagic)
	b[4] = helloVersion
	b, err := proto.MarshalOptions{}.MarshalAppend(b, h)
	if err != nil {
		return nil, err
	}
	binary.BigEndian.PutUint16(b[sizeOffset:], uint16(len(b)-headerSize))
	return b[:max(len(b), packetSize-ipOverhead)], nil
}

func bodyEnd(b []byte) int { return headerSize + int(binary.BigEndian.Uint16(b[sizeOffset:])) }

func bodyOf(b []byte) []byte { return b[headerSize:bodyEnd(b)] }

// checkHeader makes sure that the body and the signature, if any, are there.
func checkHeader(b []byte) error {
	switch {
	case len(b) < headerSize || string(b[:4]) != helloMagic:
		return errors.New("it is not a hello")
	case b[4] != helloVersion:
		return fmt.Errorf("it has version %d, and we speak version %d", b[4], helloVersion)
	case b[authOffset] != authNone && b[authOffset] != authHMAC:
		return fmt.Errorf("it has the unknown authentication type %d", b[authOffset])
	case bodyEnd(b) > headerSize+maxBodySize:
		return fmt.Errorf("its body is longer than %d bytes", maxBodySize)
	case bodyEnd(b) > len(b), b[authOffset] == authHMAC && bodyEnd(b)+signatureSize > len(b):
		return errors.New("it is cut short")
	}
	return nil
}

// parseHello does not look at the signature.
func parseHello(b []byte) (*hellopb.Hello, error) {
	if err := checkHeader(b); err != nil {
		return nil, err
	}
	h := new(hellopb.Hello)
	if err := (proto.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(bodyOf(b), h); err != nil {
		return nil, errors.New("its body is malformed")
	}
	if err := checkHello(h); err != nil {
		return nil, err
	}
	return h, nil
}

func checkHello(h *hellopb.Hello) error {
	switch {
	case h.As == 0 || h.RouterId == 0:
		return errors.New("it has no AS or no router ID")
	case h.Instance == 0 || h.LinkId == 0 || h.Revision == 0:
		return errors.New("it has no instance, link ID or revision")
	case h.HoldMs == 0 || fromMilliseconds(h.HoldMs) > maxHold:
		return fmt.Errorf("its hold time is not between 1ms and %v", maxHold)
	case fromMilliseconds(h.PauseMs) > maxPause:
		return fmt.Errorf("its pause is longer than %v", maxPause)
	case h.Mtu < minMTU || h.Mtu > math.MaxInt32:
		return fmt.Errorf("its MTU of %d is impossible for IPv6", h.Mtu)
	case h.BgpPort > math.MaxUint16:
		return errors.New("its BGP port is out of range")
	case len(h.Name) > maxNameSize || len(h.PortName) > maxNameSize:
		return fmt.Errorf("it has a name longer than %d bytes", maxNameSize)
	}
	for _, a := range h.Addresses {
		if !decodeAddress(a).IsValid() {
			return errors.New("it has a malformed address")
		}
	}
	return nil
}

func senderID(h *hellopb.Hello) bgpls.NodeID {
	return bgpls.NodeID{AS: h.As, RouterID: bgpls.RouterID(h.RouterId)}
}

func decodeAddress(a *hellopb.Address) netip.Prefix {
	ip, _ := netip.AddrFromSlice(a.GetIp()) // a wrong size gives an invalid prefix
	return netip.PrefixFrom(ip, int(a.GetLength()))
}

func encodeAddresses(prefixes []netip.Prefix) []*hellopb.Address {
	var encoded []*hellopb.Address
	taken := map[bool]int{}
	for _, p := range prefixes {
		if ipv4 := p.Addr().Is4(); taken[ipv4] < maxAddressesPerFamily {
			taken[ipv4]++
			encoded = append(encoded, &hellopb.Address{Ip: p.Addr().AsSlice(), Length: uint32(p.Bits())})
		}
	}
	return encoded
}

// wireName makes any name fit a protobuf string of maxNameSize.
func wireName(name string) string {
	return strings.ToValidUTF8(name[:min(len(name), maxNameSize)], "")
}

// toMilliseconds rounds up, because zero means "none" on the wire.
func toMilliseconds(d time.Duration) uint32 {
	return uint32((max(d, 0) + time.Millisecond - 1) / time.Millisecond)
}

func fromMilliseconds(ms uint32) time.Duration { return time.Duration(ms) * time.Millisecond }
