package onehop

import (
	"encoding/binary"
	"net/netip"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Datagram is one received packet.
type Datagram struct {
	Payload  []byte     // valid until the next Read
	From     netip.Addr // no zone
	HopLimit int
	Arrived  time.Time // by the wall clock; zero without StampArrivals
}

// Reader holds the buffers for reading from any number of sockets, one at a time.
type Reader struct {
	payload []byte
	control [128]byte
	from    unix.RawSockaddrInet6
	vector  unix.Iovec
	header  unix.Msghdr
}

// NewReader returns a Reader that cuts payloads off at size bytes.
func NewReader(size int) *Reader {
	r := &Reader{payload: make([]byte, size)}
	r.vector.Base = &r.payload[0]
	r.vector.SetLen(size)
	r.header.Name = (*byte)(unsafe.Pointer(&r.from))
	r.header.Iov = &r.vector
	r.header.SetIovlen(1)
	r.header.Control = &r.control[0]
	return r
}

// Read returns the next packet, if one is waiting.
func (r *Reader) Read(s *Socket) (Datagram, bool) {
	r.header.Namelen = unix.SizeofSockaddrInet6
	r.header.SetControllen(len(r.control))
	// unix.Recvmsg allocates and makes a second system call for each packet.
	n, _, errno := unix.RawSyscall(unix.SYS_RECVMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&r.header)), 0)
	if errno != 0 {
		return Datagram{}, false
	}
	d := Datagram{Payload: r.payload[:n], From: netip.AddrFrom16(r.from.Addr)}
	if r.from.Family == unix.AF_INET {
		d.From = netip.AddrFrom4((*unix.RawSockaddrInet4)(unsafe.Pointer(&r.from)).Addr)
	}
	for rest := r.control[:r.header.Controllen]; len(rest) > 0; {
		header, data, remainder, err := unix.ParseOneSocketControlMessage(rest)
		if err != nil {
			break
		}
		rest = remainder
		switch [2]int32{header.Level, header.Type} {
		case [2]int32{unix.IPPROTO_IP, unix.IP_TTL}, [2]int32{unix.IPPROTO_IPV6, unix.IPV6_HOPLIMIT}:
			d.HopLimit = int(binary.NativeEndian.Uint32(data))
		case [2]int32{unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW}:
			d.Arrived = time.Unix(int64(binary.NativeEndian.Uint64(data)), int64(binary.NativeEndian.Uint64(data[8:])))
		}
	}
	return d, true
}
