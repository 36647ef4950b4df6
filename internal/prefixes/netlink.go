package prefixes

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"
)

const (
	maxFound     = 2_000_000 // prefixes from one dump
	dumpAttempts = 8         // of a dump that changes keep interrupting
)

var errTooMany = fmt.Errorf("there are more than %d; narrow them with a filter", maxFound)

// dumper reads kernel tables message by message, so that a large one is never
// in memory as a whole.
type dumper struct {
	handle  *nl.SocketHandle
	witness witness
}

func openDumper() (*dumper, error) {
	socket, err := nl.Subscribe(unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	// This lets the kernel filter route dumps. Where it cannot (before Linux
	// 4.20) the answers are the same, only slower.
	_ = unix.SetsockoptInt(socket.GetFd(), unix.SOL_NETLINK, unix.NETLINK_GET_STRICT_CHK, 1)
	witness, err := openWitness()
	if err != nil {
		socket.Close()
		return nil, err
	}
	return &dumper{&nl.SocketHandle{Socket: socket}, witness}, nil
}

func (d *dumper) close() {
	d.handle.Close()
	d.witness.socket.Close()
}

// dump collects what pick adds for each message of the answer.
func dump[T any](d *dumper, request, answer uint16, pick func([]T, []byte) []T, parts ...nl.NetlinkRequestData) ([]T, error) {
	var found []T
	for attempt := 1; ; attempt++ {
		message := &nl.NetlinkRequest{
			NlMsghdr: unix.NlMsghdr{Type: request, Flags: unix.NLM_F_REQUEST | unix.NLM_F_DUMP},
			Data:     parts,
			Sockets:  map[int]*nl.SocketHandle{unix.NETLINK_ROUTE: d.handle},
		}
		found = found[:0]
		err := message.ExecuteIter(unix.NETLINK_ROUTE, answer, func(body []byte) bool {
			found = pick(found, body)
			return len(found) <= maxFound
		})
		if len(found) > maxFound {
			return nil, errTooMany
		}
		if !errors.Is(err, nl.ErrDumpInterrupted) || attempt == dumpAttempts {
			return found, err
		}
	}
}

// attributes yields the type and value of each netlink attribute in b.
func attributes(b []byte) iter.Seq2[uint16, []byte] {
	return func(yield func(uint16, []byte) bool) {
		for len(b) >= unix.SizeofRtAttr {
			size := int(binary.NativeEndian.Uint16(b))
			if size < unix.SizeofRtAttr || size > len(b) {
				return
			}
			if !yield(binary.NativeEndian.Uint16(b[2:])&nl.NLA_TYPE_MASK, b[unix.SizeofRtAttr:size]) {
				return
			}
			b = skipAligned(b, size)
		}
	}
}

func skipAligned(b []byte, size int) []byte {
	return b[min(len(b), (size+unix.NLA_ALIGNTO-1)&^(unix.NLA_ALIGNTO-1)):]
}
