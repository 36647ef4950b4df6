// Package rtnl is the netlink with which labs and benchmarks read the kernel's
// routes and nexthops. It shares no code with package fib, which they judge.
//
// It subscribes to nothing and starts no goroutine. A Conn is for one goroutine
// at a time, and stays in the network namespace that it was opened in.
package rtnl

import (
	"encoding/binary"
	"errors"

	"golang.org/x/sys/unix"
)

// ErrInterrupted marks a dump that was read to its end, but raced with a change.
var ErrInterrupted = errors.New("the kernel's tables changed while they were read")

var native = binary.NativeEndian

// Conn is a netlink socket.
type Conn struct {
	fd      int
	in, out []byte
}

// Open opens a socket in the namespace of the calling thread.
func Open() (*Conn, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	return &Conn{fd: fd, in: make([]byte, 64<<10)}, nil
}

func (c *Conn) Close() { unix.Close(c.fd) }

// Attribute is one attribute of a request.
type Attribute struct {
	Kind  uint16
	Value []byte
}

// Number returns an attribute of 32 bits.
func Number(kind uint16, value uint32) Attribute {
	return Attribute{kind, native.AppendUint32(nil, value)}
}

// AppendRequest adds a message. The header and all values must be multiples of 4 bytes.
func AppendRequest(dst []byte, kind, flags uint16, header []byte, attributes ...Attribute) []byte {
	start := len(dst)
	dst = native.AppendUint16(native.AppendUint16(native.AppendUint32(dst, 0), kind), unix.NLM_F_REQUEST|flags)
	dst = append(native.AppendUint64(dst, 0), header...)
	for _, a := range attributes {
		dst = native.AppendUint16(native.AppendUint16(dst, uint16(unix.SizeofRtAttr+len(a.Value))), a.Kind)
		dst = append(dst, a.Value...)
	}
	native.PutUint32(dst[start:], uint32(len(dst)-start))
	return dst
}

// Ask sends one request, and passes on the body of each answer.
func (c *Conn) Ask(each func(body []byte), kind, flags uint16, header []byte, attributes ...Attribute) error {
	c.out = AppendRequest(c.out[:0], kind, flags, header, attributes...)
	if _, err := unix.Write(c.fd, c.out); err != nil {
		return err
	}
	var outcome error
	for {
		size, err := unix.Read(c.fd, c.in)
		if errors.Is(err, unix.EINTR) {
			continue
		} else if err != nil {
			return err
		}
		for b := c.in[:size]; len(b) > 0; b = skipAligned(b, int(native.Uint32(b))) {
			body, kind, flags := b[unix.NLMSG_HDRLEN:native.Uint32(b)], native.Uint16(b[4:]), native.Uint16(b[6:])
			if flags&unix.NLM_F_DUMP_INTR != 0 {
				outcome = ErrInterrupted
			}
			if kind == unix.NLMSG_DONE || kind == unix.NLMSG_ERROR {
				return errors.Join(errorIn(body), outcome)
			}
			if each(body); flags&unix.NLM_F_MULTI == 0 {
				return nil
			}
		}
	}
}

// Write sends batches of requests that ask for no answer, and returns the first refusal.
func (c *Conn) Write(batches [][]byte) error {
	for _, batch := range batches {
		if _, err := unix.Write(c.fd, batch); err != nil {
			return err
		}
	}
	switch _, _, err := unix.Recvfrom(c.fd, c.in, unix.MSG_DONTWAIT); {
	case errors.Is(err, unix.EAGAIN):
		return nil
	case err != nil:
		return err
	}
	return errorIn(c.in[unix.NLMSG_HDRLEN:])
}

func errorIn(body []byte) error {
	if code := int32(native.Uint32(body)); code < 0 {
		return unix.Errno(-code)
	}
	return nil
}
