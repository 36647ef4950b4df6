package e2e

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/testenv"
)

// peerScript says how a scripted peer connects.
type peerScript struct {
	from, to *lab.Node
	address  netip.Addr // of the daemon; if unset, on the management network
	source   netip.Addr // if unset, the kernel's choice
	password string
	ttl      int
	unicast  bool // offer IPv4 unicast, and no SAFI 80

	noRefresh bool // do not offer route refresh
	deaf      bool // record no NLRI
}

// scriptedPeer is a BGP speaker that sends what a test tells it to, and records
// what it hears.
type scriptedPeer struct {
	peerScript
	t    testing.TB
	conn net.Conn

	updates   uint64       // sent
	refreshes atomic.Int32 // asked of it

	mu    sync.Mutex
	heard []heardNLRI
	ended error
}

// heardNLRI is one NLRI of an UPDATE, or an End-of-RIB if nlri is nil.
type heardNLRI struct {
	nlri       []byte
	withdrawn  bool
	attributes map[byte][]byte
}

func (h heardNLRI) tlv(kind int) []byte { return findTLV(h.attributes[pathLinkState], kind) }
func (h heardNLRI) sequence() uint64    { return binary.BigEndian.Uint64(h.tlv(tlvSequence)) }
func (h heardNLRI) down() bool          { return bytes.Equal(h.tlv(tlvStatus), []byte{1}) }

// connect opens a session, trying until the daemon accepts it.
func (s peerScript) connect(t testing.TB) (peer *scriptedPeer) {
	t.Helper()
	testenv.Eventually(t, func() (err error) {
		peer, err = s.try(t, 5*time.Second)
		return err
	})
	return peer
}

func (s peerScript) try(t testing.TB, limit time.Duration) (*scriptedPeer, error) {
	if !s.address.IsValid() {
		s.address = s.to.Management
	}
	ctx, cancel := context.WithTimeout(t.Context(), limit)
	defer cancel()
	p := &scriptedPeer{peerScript: s, t: t}
	err := s.from.Do(func() (err error) {
		dialer := net.Dialer{Control: s.prepare}
		if s.source.IsValid() {
			dialer.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(s.source, 0))
		}
		p.conn, err = dialer.DialContext(ctx, "tcp", netip.AddrPortFrom(s.address, 179).String())
		return err
	})
	if err != nil {
		return nil, err
	}
	if err := errors.Join(p.conn.SetDeadline(time.Now().Add(limit)), p.open(), p.conn.SetDeadline(time.Time{})); err != nil {
		p.conn.Close()
		return nil, err
	}
	t.Cleanup(func() { p.conn.Close() })
	go p.listen()
	return p, nil
}

func (s peerScript) prepare(_, _ string, socket syscall.RawConn) (err error) {
	return errors.Join(socket.Control(func(fd uintptr) {
		if s.ttl != 0 {
			err = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_TTL, s.ttl)
		}
		if s.password != "" {
			key := unix.TCPMD5Sig{Keylen: uint16(len(s.password))}
			key.Addr.Family = unix.AF_INET
			copy(key.Addr.Data[2:], s.address.AsSlice())
			copy(key.Key[:], s.password)
			err = errors.Join(err, unix.SetsockoptTCPMD5Sig(int(fd), unix.IPPROTO_TCP, unix.TCP_MD5SIG, &key))
		}
	}), err)
}

func (p *scriptedPeer) open() error {
	family := []byte{1, 4, 0x40, 0x04, 0, 80}
	if p.unicast {
		family = []byte{1, 4, 0, 1, 0, 1}
	}
	const version, holdTime = 4, 90
	capabilities := slices.Concat(family, []byte{65, 4}, be32(p.from.AS)) // then the four-octet AS
	if !p.noRefresh {
		capabilities = append(capabilities, 2, 0)
	}
	open := bgpMessage(messageOpen, []byte{version}, be16(int(p.from.AS)), be16(holdTime), p.from.IPv4.AsSlice(),
		[]byte{byte(2 + len(capabilities)), 2, byte(len(capabilities))}, capabilities)
	if err := p.exchange(open, messageOpen); err != nil {
		return err
	}
	return p.exchange(bgpMessage(messageKeepalive), messageKeepalive)
}

func (p *scriptedPeer) exchange(message []byte, want byte) error {
	if _, err := p.conn.Write(message); err != nil {
		return err
	}
	kind, _, err := p.read()
	if err == nil && kind != want {
		err = fmt.Errorf("got a message of type %d, want %d", kind, want)
	}
	return err
}

func (p *scriptedPeer) read() (kind byte, body []byte, err error) {
	header := make([]byte, 19)
	if _, err := io.ReadFull(p.conn, header); err != nil {
		return 0, nil, err
	}
	body = make([]byte, int(binary.BigEndian.Uint16(header[16:]))-len(header))
	if _, err = io.ReadFull(p.conn, body); err == nil && header[18] == messageNotification {
		err = fmt.Errorf("NOTIFICATION %d/%d", body[0], body[1])
	}
	return header[18], body, err
}

func (p *scriptedPeer) listen() {
	for {
		kind, body, err := p.read()
		if err == nil && kind == messageKeepalive {
			_, err = p.conn.Write(bgpMessage(messageKeepalive))
		}
		if err == nil && kind == messageRefresh && bytes.Equal(body, []byte{0x40, 0x04, 0, 80}) {
			p.refreshes.Add(1)
		}
		p.mu.Lock()
		if p.ended = err; err == nil && kind == messageUpdate && !p.deaf {
			p.record(pathAttributesOf(body))
		}
		p.mu.Unlock()
		if err != nil {
			return
		}
	}
}

func (p *scriptedPeer) record(attributes map[byte][]byte) {
	if reach, ok := bytes.CutPrefix(attributes[pathReach], spfFamily); ok {
		for _, nlri := range splitTLVs(reach[2+reach[0]:]) { // after the next hop and a reserved octet
			p.heard = append(p.heard, heardNLRI{nlri: nlri, attributes: attributes})
		}
	}
	if unreach, ok := bytes.CutPrefix(attributes[pathUnreach], spfFamily); ok {
		for _, nlri := range splitTLVs(unreach) {
			p.heard = append(p.heard, heardNLRI{nlri: nlri, withdrawn: true})
		}
		if len(unreach) == 0 {
			p.heard = append(p.heard, heardNLRI{})
		}
	}
}

func (p *scriptedPeer) send(message []byte) {
	p.t.Helper()
	_, err := p.conn.Write(message)
	must(p.t, err)
	if message[18] == messageUpdate {
		p.updates++
	}
}

// announce sends one NLRI with these TLVs as its BGP-LS attribute.
func (p *scriptedPeer) announce(nlri []byte, tlvs ...[]byte) {
	p.t.Helper()
	p.announceWith(nil, nlri, tlvs...)
}

// announceWith adds further path attributes.
func (p *scriptedPeer) announceWith(further, nlri []byte, tlvs ...[]byte) {
	p.t.Helper()
	path := pathAttribute(flagsWellKnown, pathASPath, []byte{2, 1}, be32(p.from.AS))
	if p.from.AS == p.to.AS {
		path = slices.Concat(pathAttribute(flagsWellKnown, pathASPath), pathAttribute(flagsWellKnown, pathLocalPref, be32(100)))
	}
	p.send(updateMessage(
		pathAttribute(flagsOptional, pathReach, spfFamily, []byte{4}, p.from.IPv4.AsSlice(), []byte{0}, nlri),
		pathAttribute(flagsWellKnown, pathOrigin, []byte{0}), path, further,
		pathAttribute(flagsOptional, pathLinkState, tlvs...)))
}

// withdraw with no NLRI is an End-of-RIB.
func (p *scriptedPeer) withdraw(nlris ...[]byte) {
	p.t.Helper()
	p.send(updateMessage(pathAttribute(flagsOptional, pathUnreach, spfFamily, slices.Concat(nlris...))))
}

// history returns all that was heard of an NLRI, oldest first.
func (p *scriptedPeer) history(nlri []byte) []heardNLRI {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(p.heard), func(h heardNLRI) bool { return !bytes.Equal(h.nlri, nlri) })
}

// waitFor waits until the last word on an NLRI is as wanted, and returns it.
func (p *scriptedPeer) waitFor(nlri []byte, wanted func(heardNLRI) bool) (last heardNLRI) {
	p.t.Helper()
	testenv.Eventually(p.t, func() error {
		history := p.history(nlri)
		if len(history) == 0 {
			return errors.Join(fmt.Errorf("nothing heard of NLRI %x", nlri), p.closed())
		}
		if last = history[len(history)-1]; !wanted(last) {
			return errors.Join(fmt.Errorf("NLRI %x: withdrawn %v, attribute %x", nlri, last.withdrawn, last.attributes[pathLinkState]), p.closed())
		}
		return nil
	})
	return last
}

func isAnnounced(h heardNLRI) bool { return !h.withdrawn && !h.down() }
func isWithdrawn(h heardNLRI) bool { return h.withdrawn }

// closed returns why the session has ended, or nil.
func (p *scriptedPeer) closed() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.ended
}
