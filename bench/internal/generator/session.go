package generator

import (
	"bufio"
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/lab"
	"github.com/bgpspf/bgpspf/internal/update"
)

const (
	bgpPort    = 179
	headerSize = 19
	bufferSize = 64 << 10

	typeOpen, typeNotification, typeKeepalive = 1, 3, 4

	holdSeconds       = 900
	keepaliveInterval = 2 * time.Second
	redialPause       = 10 * time.Millisecond
)

// EndOfRIB is the whole marker, for Expect.
var EndOfRIB = new(update.Session).AppendEndOfRIB(nil)

// Session is an established IBGP session for BGP-LS-SPF.
type Session struct {
	conn     net.Conn
	reader   *bufio.Reader
	expected atomic.Pointer[Expectation]
	received atomic.Int64
	stalled  atomic.Bool

	closing context.Context
	Close   context.CancelFunc
	ended   chan struct{}
	err     error // valid once ended is closed
}

// Dial opens a session from inside a node, and tries until the daemon listens.
// The session reads nothing more until Listen.
func Dial(ctx context.Context, node *lab.Node, from, to netip.Addr, id bgpls.NodeID) (*Session, error) {
	dialer := net.Dialer{LocalAddr: net.TCPAddrFromAddrPort(netip.AddrPortFrom(from, 0))}
	for {
		s := &Session{ended: make(chan struct{})}
		err := node.Do(func() (err error) {
			s.conn, err = dialer.DialContext(ctx, "tcp", netip.AddrPortFrom(to, bgpPort).String())
			return err
		})
		if err == nil {
			if err = s.open(ctx, id); err == nil {
				s.closing, s.Close = context.WithCancel(context.Background())
				go s.keepAlive()
				return s, nil
			}
			s.conn.Close()
		}
		select {
		case <-ctx.Done():
			return nil, fmt.Errorf("opening a BGP session to %v: %w", to, err)
		case <-time.After(redialPause):
		}
	}
}

func message(kind byte, body ...[]byte) []byte {
	all := slices.Concat(body...)
	header := binary.BigEndian.AppendUint16(bytes.Repeat([]byte{0xff}, 16), uint16(headerSize+len(all)))
	return append(append(header, kind), all...)
}

func (s *Session) open(ctx context.Context, id bgpls.NodeID) error {
	defer context.AfterFunc(ctx, func() { s.conn.Close() })()
	s.reader = bufio.NewReaderSize(s.conn, bufferSize)
	const version, capabilitiesParameter, multiprotocol, fourOctetAS = 4, 2, 1, 65
	be := binary.BigEndian
	capabilities := slices.Concat(
		be.AppendUint16([]byte{multiprotocol, 4}, bgpls.AFI), []byte{0, bgpls.SAFISPF},
		be.AppendUint32([]byte{fourOctetAS, 4}, id.AS))
	open := message(typeOpen, be.AppendUint16(be.AppendUint16([]byte{version}, uint16(id.AS)), holdSeconds), id.RouterID.Addr().AsSlice(),
		[]byte{byte(2 + len(capabilities)), capabilitiesParameter, byte(len(capabilities))}, capabilities)
	for _, ours := range [][]byte{open, message(typeKeepalive)} {
		if err := s.Send(ours); err != nil {
			return err
		}
		if _, err := s.read(); err != nil {
			return err
		}
	}
	return nil
}

// read returns the next message, which is valid until the next call.
func (s *Session) read() ([]byte, error) {
	header, err := s.reader.Peek(headerSize)
	if err != nil {
		return nil, err
	}
	m, err := s.reader.Peek(max(headerSize, int(binary.BigEndian.Uint16(header[16:]))))
	if err != nil {
		return nil, err
	}
	if m[headerSize-1] == typeNotification {
		return nil, fmt.Errorf("the daemon sent NOTIFICATION %q", m[headerSize:])
	}
	_, err = s.reader.Discard(len(m))
	return m, err
}

// Send writes whole messages.
func (s *Session) Send(messages []byte) error {
	_, err := s.conn.Write(messages)
	return err
}

func (s *Session) keepAlive() {
	defer s.conn.Close()
	for {
		select {
		case <-s.closing.Done():
			return
		case <-time.After(keepaliveInterval):
			_ = s.Send(message(typeKeepalive)) // the reader reports a lost connection
		}
	}
}

// Listen starts reading.
func (s *Session) Listen() {
	go func() {
		defer close(s.ended)
		for !s.stalled.Load() {
			var m []byte
			if m, s.err = s.read(); s.err != nil {
				return
			}
			s.received.Add(int64(len(m)))
			if e := s.expected.Load(); e != nil && bytes.Contains(m, e.octets) && s.expected.CompareAndSwap(e, nil) {
				e.at = time.Now()
				close(e.met)
			}
		}
		s.err = errors.New("it was stalled on purpose")
	}()
}

// Stall stops reading for good. KEEPALIVEs are still sent.
func (s *Session) Stall() { s.stalled.Store(true) }

// Received counts the octets read.
func (s *Session) Received() int64 { return s.received.Load() }

// Expectation is a message that is awaited.
type Expectation struct {
	session *Session
	octets  []byte
	met     chan struct{}
	at      time.Time
}

// Expect watches for the next message that contains some octets.
func (s *Session) Expect(octets []byte) *Expectation {
	e := &Expectation{session: s, octets: octets, met: make(chan struct{})}
	s.expected.Store(e)
	return e
}

// Wait returns when the message was read.
func (e *Expectation) Wait(ctx context.Context) (time.Time, error) {
	select {
	case <-e.met:
		return e.at, nil
	case <-e.session.ended:
		return time.Time{}, fmt.Errorf("a session ended: %w", e.session.err)
	case <-ctx.Done():
		return time.Time{}, fmt.Errorf("waiting for an UPDATE: %w", ctx.Err())
	}
}
