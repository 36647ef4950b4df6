package lab

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// maxStreamPackets ends a stream that nobody stops: 9 hours at the default rate.
	maxStreamPackets = 1 << 26
	// maxBurst bounds how much a sender that was kept off the CPU makes up for.
	maxBurst = 20 * time.Millisecond
	// lateArrival is how long Stop waits for one more packet.
	lateArrival = 500 * time.Millisecond
)

// StreamOptions shapes a stream. The zero value is a good one.
type StreamOptions struct {
	Rate  int // packets per second, over all flows; 0: 2,000
	Flows int // 0: 64
	// Targets are shared out among the flows; nil: the receivers' loopbacks.
	Targets []netip.Addr
	// Anycast lists further nodes at which packets count as delivered.
	Anycast []*Node
}

// Stream is a steady run of numbered UDP packets, in many flows so that ECMP
// spreads them over every path.
type Stream struct {
	rate    int
	flows   []flow
	sockets []*net.UDPConn

	stopSending context.CancelFunc
	sending     sync.WaitGroup
	receiving   sync.WaitGroup

	mu       sync.Mutex
	arrived  []bool // by packet number
	result   StreamResult
	progress chan struct{} // signalled when a packet arrives
}

type flow struct {
	socket *net.UDPConn
	target netip.AddrPort
}

// StreamResult counts a stream's packets. One that the sender's own kernel had
// no route for is sent and lost.
type StreamResult struct {
	Sent, Received, Lost, Duplicates int
	ReceivedBy                       map[string]int
	// Outage is the longest run of lost packets in any one flow, as time.
	Outage time.Duration
}

func (r StreamResult) String() string {
	return fmt.Sprintf("%d of %d packets lost, longest outage %v", r.Lost, r.Sent, r.Outage)
}

// StreamTo starts a stream from this node's loopbacks to the other's, half of
// it IPv4 and half IPv6.
func (n *Node) StreamTo(to *Node, options StreamOptions) (*Stream, error) {
	s := &Stream{rate: cmp.Or(options.Rate, 2000), progress: make(chan struct{}, 1)}
	s.result.ReceivedBy = make(map[string]int)
	if options.Targets == nil {
		options.Targets = []netip.Addr{to.IPv4, to.IPv6}
	}
	if err := s.open(n, to, options); err != nil {
		s.close()
		return nil, fmt.Errorf("stream from %q to %q: %w", n.Name, to.Name, err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	s.stopSending = cancel
	s.sending.Go(func() { s.send(ctx) })
	return s, nil
}

// open gives each flow a receiving socket of its own, since without privileges
// one socket's buffer is too small to outlast a busy moment.
func (s *Stream) open(from, to *Node, options StreamOptions) error {
	sender4, err4 := s.listen(from, netip.AddrPortFrom(from.IPv4, 0))
	sender6, err6 := s.listen(from, netip.AddrPortFrom(from.IPv6, 0))
	if err := errors.Join(err4, err6); err != nil {
		return err
	}
	for i := range cmp.Or(options.Flows, 64) {
		target := options.Targets[i%len(options.Targets)]
		sender, wildcard := sender4, netip.IPv4Unspecified()
		if target.Is6() {
			sender, wildcard = sender6, netip.IPv6Unspecified()
		}
		local := netip.AddrPortFrom(wildcard, to.fabric.nextStreamPort())
		for _, receiver := range append([]*Node{to}, options.Anycast...) {
			socket, err := s.listen(receiver, local)
			if err != nil {
				return err
			}
			s.receiving.Go(func() { s.receive(socket, receiver.Name) })
		}
		s.flows = append(s.flows, flow{sender, netip.AddrPortFrom(target, local.Port())})
	}
	return nil
}

// nextStreamPort cycles through ports below the kernel's ephemeral range.
func (f *Fabric) nextStreamPort() uint16 {
	const first, count = 10000, 20000
	return uint16(first + f.streamPorts.Add(1)%count)
}

func (s *Stream) listen(n *Node, address netip.AddrPort) (socket *net.UDPConn, err error) {
	network := "udp4"
	if address.Addr().Is6() {
		network = "udp6"
	}
	err = n.Do(func() error {
		if socket, err = net.ListenUDP(network, net.UDPAddrFromAddrPort(address)); err == nil {
			s.sockets = append(s.sockets, socket)
		}
		return err
	})
	return socket, err
}

func (s *Stream) send(ctx context.Context) {
	ticker := time.NewTicker(time.Millisecond)
	defer ticker.Stop()
	gap := time.Second / time.Duration(s.rate)
	due := time.Now()
	var packet [4]byte
	for number := 0; number < maxStreamPackets; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		now := time.Now()
		if now.Sub(due) > maxBurst {
			due = now.Add(-maxBurst)
		}
		for ; !due.After(now); due = due.Add(gap) {
			s.mu.Lock()
			s.arrived = append(s.arrived, false)
			s.mu.Unlock()
			binary.BigEndian.PutUint32(packet[:], uint32(number))
			flow := s.flows[number%len(s.flows)]
			_, _ = flow.socket.WriteToUDPAddrPort(packet[:], flow.target) // a refused packet is a lost one
			number++
		}
	}
}

// receive counts packets until the socket's deadline, and then those that are
// queued: on a busy machine they may have waited for longer than Stop does.
func (s *Stream) receive(socket *net.UDPConn, receiver string) {
	var packet [4]byte
	for {
		if _, err := socket.Read(packet[:]); err != nil {
			break
		}
		s.count(packet, receiver)
	}
	if raw, err := socket.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { // fails only if the socket is closed
			for {
				if _, err := unix.Read(int(fd), packet[:]); err != nil {
					return
				}
				s.count(packet, receiver)
			}
		})
	}
}

func (s *Stream) count(packet [4]byte, receiver string) {
	number := int(binary.BigEndian.Uint32(packet[:]))
	s.mu.Lock()
	switch {
	case number >= len(s.arrived):
	case s.arrived[number]:
		s.result.Duplicates++
	default:
		s.arrived[number] = true
		s.result.Received++
		s.result.ReceivedBy[receiver]++
	}
	s.mu.Unlock()
	select {
	case s.progress <- struct{}{}:
	default:
	}
}

// WaitFlowing waits until every flow has delivered a packet that was sent after
// the call, with none lost between them.
func (s *Stream) WaitFlowing(ctx context.Context) error {
	s.mu.Lock()
	first := len(s.arrived)
	s.mu.Unlock()
	for {
		s.mu.Lock()
		run := 0
		for _, arrived := range s.arrived[first:] {
			if run++; !arrived {
				run = 0
			}
			if run == len(s.flows) {
				break
			}
		}
		first = max(first, len(s.arrived)-s.rate-len(s.flows))
		s.mu.Unlock()
		if run == len(s.flows) {
			return nil
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("some flows deliver nothing: %w", ctx.Err())
		case <-time.After(5 * time.Millisecond):
		}
	}
}

// Stop ends the stream, waits for the packets on their way, and counts. It may
// be called again.
func (s *Stream) Stop() StreamResult {
	s.stopSending()
	s.sending.Wait()
	for waiting := s.sockets != nil; waiting && !s.complete(); {
		select {
		case <-s.progress:
		case <-time.After(lateArrival):
			waiting = false
		}
	}
	s.close()

	r := s.result
	r.Sent = len(s.arrived)
	r.Lost = r.Sent - r.Received
	runs := make([]int, len(s.flows))
	for number, arrived := range s.arrived {
		run := &runs[number%len(runs)]
		if *run++; arrived {
			*run = 0
		}
		r.Outage = max(r.Outage, time.Duration(*run*len(runs))*time.Second/time.Duration(s.rate))
	}
	return r
}

func (s *Stream) complete() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.result.Received == len(s.arrived)
}

func (s *Stream) close() {
	for _, socket := range s.sockets {
		_ = socket.SetReadDeadline(time.Now()) // fails only if the socket is closed
	}
	s.receiving.Wait()
	for _, socket := range s.sockets {
		socket.Close()
	}
	s.sockets = nil
}
