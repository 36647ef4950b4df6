package lab

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"syscall"

	"golang.org/x/sys/unix"
)

// errTableChanged marks a dump that raced with a change and must be repeated.
var errTableChanged = errors.New("the kernel's tables kept changing while they were read")

var native = binary.NativeEndian

// dumper reads whole kernel tables over a netlink socket.
type dumper struct {
	socket int
	buffer []byte
}

func (n *Node) newDumper() (*dumper, error) {
	d := &dumper{buffer: make([]byte, 64<<10)}
	err := n.Do(func() (err error) {
		d.socket, err = unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
		return err
	})
	return d, err
}

func (d *dumper) close() { unix.Close(d.socket) }

// dump asks for a table with a request body of zeros but for the family, and
// passes on the body of each answer.
func (d *dumper) dump(kind uint16, family uint8, bodySize int, each func(body []byte)) error {
	request := make([]byte, unix.NLMSG_HDRLEN+bodySize)
	native.PutUint32(request, uint32(len(request)))
	native.PutUint16(request[4:], kind)
	native.PutUint16(request[6:], unix.NLM_F_REQUEST|unix.NLM_F_DUMP)
	request[unix.NLMSG_HDRLEN] = family
	if _, err := unix.Write(d.socket, request); err != nil {
		return err
	}
	var outcome error
	for {
		size, err := unix.Read(d.socket, d.buffer)
		if errors.Is(err, unix.EINTR) {
			continue
		} else if err != nil {
			return err
		}
		messages, err := syscall.ParseNetlinkMessage(d.buffer[:size])
		if err != nil {
			return err
		}
		for _, m := range messages {
			if m.Header.Flags&unix.NLM_F_DUMP_INTR != 0 {
				outcome = errTableChanged
			}
			if m.Header.Type != unix.NLMSG_DONE && m.Header.Type != unix.NLMSG_ERROR {
				each(m.Data)
				continue
			}
			if code := int32(native.Uint32(m.Data)); code < 0 {
				return fmt.Errorf("netlink dump: %w", unix.Errno(-code))
			}
			return outcome
		}
	}
}

// attributes yields the type and value of each netlink attribute.
func attributes(b []byte) iter.Seq2[uint16, []byte] {
	return func(yield func(uint16, []byte) bool) {
		for len(b) >= unix.SizeofRtAttr {
			size := int(native.Uint16(b))
			if size < unix.SizeofRtAttr || size > len(b) {
				return
			}
			if !yield(native.Uint16(b[2:])&^unix.NLA_F_NESTED, b[unix.SizeofRtAttr:size]) {
				return
			}
			b = b[min(len(b), (size+3)&^3):]
		}
	}
}
