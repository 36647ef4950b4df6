package onehop

import (
	"encoding/binary"
	"iter"
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	batchSize = 6
	// drainLimit is above what a socket's default buffer holds, so only a flood reaches it.
	drainLimit = 512
)

// Datagram is one received packet.
type Datagram struct {
	Payload  []byte     // valid until the next one is read
	From     netip.Addr // no zone
	HopLimit int
	Age      time.Duration // how long it lay in the socket
}

// Reader holds the buffers for reading from any number of sockets, one at a time.
type Reader struct {
	headers [batchSize]struct { // the kernel's struct mmsghdr
		unix.Msghdr
		received uint32
	}
	slots [batchSize]slot
}

type slot struct {
	payload []byte
	vector  unix.Iovec
	control [128]byte
	from    unix.RawSockaddrInet6
}

// NewReader returns a Reader that cuts payloads off at size bytes.
func NewReader(size int) *Reader {
	r := new(Reader)
	for i := range r.slots {
		s, h := &r.slots[i], &r.headers[i]
		s.payload = make([]byte, size)
		s.vector.Base = &s.payload[0]
		s.vector.SetLen(size)
		h.Name, h.Iov, h.Control = (*byte)(unsafe.Pointer(&s.from)), &s.vector, &s.control[0]
		h.SetIovlen(1)
	}
	return r
}

// Drain yields the packets that are waiting. If they are few, it makes one system call.
func (r *Reader) Drain(now time.Time, s *Socket) iter.Seq[Datagram] {
	return func(yield func(Datagram) bool) {
		for range drainLimit / batchSize {
			count := r.receive(s)
			for i := range count {
				d := r.datagram(now, i)
				// The bounds contain the effect of a step of the wall clock.
				d.Age = max(min(d.Age, now.Sub(s.empty)), 0)
				if !yield(d) {
					return
				}
			}
			if count < batchSize {
				s.empty = now
				return
			}
		}
	}
}

func (r *Reader) receive(s *Socket) int {
	for i := range r.headers {
		r.headers[i].Namelen = unix.SizeofSockaddrInet6
		r.headers[i].SetControllen(len(r.slots[i].control))
	}
	count, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&r.headers[0])), batchSize, 0, 0, 0)
	if errno != 0 {
		return 0
	}
	return int(count)
}

func (r *Reader) datagram(now time.Time, i int) Datagram {
	s, h := &r.slots[i], &r.headers[i]
	d := Datagram{Payload: s.payload[:h.received], From: netip.AddrFrom16(s.from.Addr)}
	if s.from.Family == unix.AF_INET {
		d.From = netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(&s.from)).Addr)
	}
	for rest := s.control[:h.Controllen]; len(rest) > 0; {
		header, data, remainder, err := unix.ParseOneSocketControlMessage(rest)
		if err != nil {
			break
		}
		rest = remainder
		switch [2]int32{header.Level, header.Type} {
		case [2]int32{unix.IPPROTO_IP, unix.IP_TTL}, [2]int32{unix.IPPROTO_IPV6, unix.IPV6_HOPLIMIT}:
			d.HopLimit = int(binary.NativeEndian.Uint32(data))
		case [2]int32{unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW}:
			d.Age = now.Sub(time.Unix(int64(binary.NativeEndian.Uint64(data)), int64(binary.NativeEndian.Uint64(data[8:]))))
		}
	}
	return d
}
