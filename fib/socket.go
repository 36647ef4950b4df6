package fib

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"

	"golang.org/x/sys/unix"
)

const (
	// batchBytes is the size at which a batch of requests is sent.
	batchBytes = 64 << 10
	// datagramBytes holds any datagram: dumps come in pieces of 32 KB.
	datagramBytes = 64 << 10
	// refusalBytes is a generous figure for the socket memory of one refusal.
	refusalBytes = 1280
	// dumpAttempts bounds the repeats of an interrupted dump.
	dumpAttempts = 8
)

var (
	native = binary.NativeEndian

	errInterrupted = errors.New("the kernel's table changed during the dump")
)

// refusal is the kernel's answer to a request that it did not carry out.
type refusal struct {
	errno unix.Errno
	text  string // from the extended ACK
}

func (r *refusal) Error() string {
	if r.text == "" {
		return r.errno.Error()
	}
	return fmt.Sprintf("%s (%v)", r.text, r.errno)
}

func (r *refusal) Unwrap() error { return r.errno }

// message is one netlink message from the kernel.
type message struct {
	kind, flags uint16
	sequence    uint32
	body        []byte
}

func messages(datagram []byte) iter.Seq[message] {
	return func(yield func(message) bool) {
		for b := datagram; len(b) >= unix.NLMSG_HDRLEN; {
			size := int(native.Uint32(b))
			if size < unix.NLMSG_HDRLEN || size > len(b) {
				return
			}
			if !yield(message{native.Uint16(b[4:]), native.Uint16(b[6:]), native.Uint32(b[8:]), b[unix.NLMSG_HDRLEN:size]}) {
				return
			}
			b = b[min(aligned(size), len(b)):]
		}
	}
}

// err returns the refusal that an NLMSG_ERROR or NLMSG_DONE carries, if any.
func (m message) err() error {
	if len(m.body) < 4 || native.Uint32(m.body) == 0 {
		return nil
	}
	refused := &refusal{errno: unix.Errno(-int32(native.Uint32(m.body)))}
	start := 4
	if m.kind == unix.NLMSG_ERROR {
		start += unix.NLMSG_HDRLEN // the request's body is left out: NETLINK_CAP_ACK
	}
	if m.flags&unix.NLM_F_ACK_TLVS != 0 && start <= len(m.body) {
		for kind, value := range attributes(m.body[start:]) {
			if kind == unix.NLMSGERR_ATTR_MSG {
				refused.text = unix.ByteSliceToString(value)
			}
		}
	}
	return refused
}

// socket is a route netlink socket for one goroutine at a time. The kernel
// handles requests inside the send call, so their answers are there when it
// returns and no read ever waits.
type socket struct {
	batch
	fd      int
	port    uint32
	in      []byte
	results []error
	// maxRequests is how many refusals the receive buffer is sure to hold.
	maxRequests int
}

func openSocket(receiveBytes int) (*socket, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, fmt.Errorf("opening a netlink socket: %w", err)
	}
	s := &socket{fd: fd, in: make([]byte, datagramBytes)}
	if err := s.prepare(receiveBytes); err != nil {
		s.close()
		return nil, fmt.Errorf("preparing a netlink socket: %w", err)
	}
	return s, nil
}

func (s *socket) prepare(receiveBytes int) error {
	// Old kernels lack these. They only give better errors and shorter dumps.
	for _, option := range []int{unix.NETLINK_CAP_ACK, unix.NETLINK_EXT_ACK, unix.NETLINK_GET_STRICT_CHK} {
		_ = unix.SetsockoptInt(s.fd, unix.SOL_NETLINK, option, 1)
	}
	if unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_RCVBUFFORCE, receiveBytes) != nil {
		if err := unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_RCVBUF, receiveBytes); err != nil {
			return err
		}
	}
	granted, err := unix.GetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_RCVBUF)
	if err != nil {
		return err
	}
	s.maxRequests = max(1, granted/refusalBytes)
	if err := unix.Bind(s.fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK}); err != nil {
		return err
	}
	name, err := unix.Getsockname(s.fd)
	if err != nil {
		return err
	}
	if address, ok := name.(*unix.SockaddrNetlink); ok {
		s.port = address.Pid
	}
	// The kernel sizes a dump's pieces by the largest read so far. Without
	// one, a route with 256 next hops does not fit the first piece.
	s.begin(unix.NLMSG_NOOP, unix.NLM_F_ACK)
	s.end()
	return s.call()
}

func (s *socket) close() { _ = unix.Close(s.fd) }

func (s *socket) full() bool { return len(s.out) >= batchBytes || s.count >= s.maxRequests }

// receive returns the next datagram, valid until the next call, or nil.
func (s *socket) receive() ([]byte, error) {
	for {
		n, _, err := unix.Recvfrom(s.fd, s.in, unix.MSG_DONTWAIT|unix.MSG_TRUNC)
		switch {
		case errors.Is(err, unix.EINTR):
		case errors.Is(err, unix.EAGAIN):
			return nil, nil
		case err != nil:
			return nil, err
		case n > len(s.in):
			return nil, unix.EMSGSIZE
		default:
			return s.in[:n], nil
		}
	}
}

func (s *socket) send() error {
	_, err := unix.Write(s.fd, s.out)
	for errors.Is(err, unix.EINTR) {
		_, err = unix.Write(s.fd, s.out)
	}
	s.out, s.count = s.out[:0], 0
	return err
}

// flush sends the batch and returns one result for each request, valid until
// the next call. ENOBUFS means that the outcome is not known.
func (s *socket) flush() []error {
	first := s.sequence - uint32(s.count) + 1
	s.results = append(s.results[:0], make([]error, s.count)...)
	failure := s.send()
	for {
		datagram, err := s.receive()
		if errors.Is(err, unix.ENOBUFS) {
			failure = err
			continue
		}
		if datagram == nil {
			break
		}
		for m := range messages(datagram) {
			if i := m.sequence - first; m.kind == unix.NLMSG_ERROR && i < uint32(len(s.results)) {
				s.results[i] = m.err()
			}
		}
	}
	for i := 0; failure != nil && i < len(s.results); i++ {
		if s.results[i] == nil {
			s.results[i] = failure
		}
	}
	return s.results
}

// call sends a batch of one request.
func (s *socket) call() error { return s.flush()[0] }

// dump is a listing that is being read from a socket.
type dump struct {
	socket      *socket
	sequence    uint32
	interrupted bool
	done        bool
	// err, once done, says that the listing cannot be taken as complete.
	err error
}

// startDump asks for a listing. The table narrows a listing of routes.
func (s *socket) startDump(kind uint16, family uint8, table uint32) *dump {
	s.requestDump(kind, family, table)
	err := s.send()
	return &dump{socket: s, sequence: s.sequence, done: err != nil, err: err}
}

// read passes the next piece of the listing to visit.
func (d *dump) read(visit func(message)) {
	if d.done {
		return
	}
	datagram, err := d.socket.receive()
	if datagram == nil {
		d.done, d.err = true, errors.Join(errors.New("the dump was cut short"), err)
		return
	}
	for m := range messages(datagram) {
		if m.sequence != d.sequence {
			continue
		}
		d.interrupted = d.interrupted || m.flags&unix.NLM_F_DUMP_INTR != 0
		if m.kind != unix.NLMSG_DONE && m.kind != unix.NLMSG_ERROR {
			visit(m)
			continue
		}
		d.done, d.err = true, m.err()
		if d.err == nil && d.interrupted {
			d.err = errInterrupted
		}
	}
}

// abandon reads a listing to its end, which frees the socket for another.
func (d *dump) abandon() {
	for !d.done {
		d.read(func(message) {})
	}
}

// list returns a whole, consistent listing of one of the small tables.
func list[T any](s *socket, kind uint16, parse func([]byte) (T, bool)) ([]T, error) {
	for range dumpAttempts {
		var entries []T
		d := s.startDump(kind, unix.AF_UNSPEC, 0)
		for !d.done {
			d.read(func(m message) {
				if entry, ok := parse(m.body); ok {
					entries = append(entries, entry)
				}
			})
		}
		if !errors.Is(d.err, errInterrupted) {
			return entries, d.err
		}
	}
	return nil, errInterrupted
}

// routeDumpError is the error of a finished listing of routes. A table that
// was never used, or a family that the kernel lacks, is truly empty.
func routeDumpError(d *dump) error {
	if errors.Is(d.err, unix.ENOENT) || errors.Is(d.err, unix.EOPNOTSUPP) {
		return nil
	}
	return d.err
}
