package fib

import (
	"encoding/binary"
	"fmt"
	"math"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// Offsets in a netlink message that carries a route.
const (
	offsetKind       = 4
	offsetPort       = 12
	offsetFamily     = unix.NLMSG_HDRLEN
	offsetTable      = unix.NLMSG_HDRLEN + 4
	offsetProtocol   = unix.NLMSG_HDRLEN + 5
	offsetAttributes = unix.NLMSG_HDRLEN + unix.SizeofRtMsg
)

// BPF loads are big-endian, and netlink is in the host's order.
func loaded32(v uint32) uint32 { return binary.BigEndian.Uint32(native.AppendUint32(nil, v)) }
func loaded16(v uint16) uint32 { return uint32(binary.BigEndian.Uint16(native.AppendUint16(nil, v))) }

// eventFilter has the kernel discard the events that tell us nothing, so that
// neither our own writes nor another daemon's can fill the socket.
func eventFilter(s *Settings, ownPorts ...uint32) []bpf.Instruction {
	accept, discard := bpf.RetConstant{Val: math.MaxUint32}, bpf.RetConstant{}
	var program []bpf.Instruction
	add := func(instructions ...bpf.Instruction) { program = append(program, instructions...) }
	returnIf := func(test bpf.JumpTest, value uint32, verdict bpf.RetConstant) {
		add(bpf.JumpIf{Cond: test, Val: value, SkipFalse: 1}, verdict)
	}
	findAttribute := func(kind uint32) {
		add(bpf.LoadConstant{Dst: bpf.RegA, Val: offsetAttributes}, bpf.LoadConstant{Dst: bpf.RegX, Val: kind},
			bpf.LoadExtension{Num: bpf.ExtNetlinkAttr})
	}

	add(bpf.LoadAbsolute{Off: offsetPort, Size: 4})
	for _, port := range ownPorts {
		returnIf(bpf.JumpEqual, loaded32(port), discard)
	}

	add(bpf.LoadAbsolute{Off: offsetKind, Size: 2}, bpf.JumpIf{Cond: bpf.JumpEqual, Val: loaded16(unix.RTM_NEWROUTE), SkipTrue: 2})
	returnIf(bpf.JumpNotEqual, loaded16(unix.RTM_DELROUTE), accept)

	table := s.Table
	if table > math.MaxUint8 {
		table = unix.RT_TABLE_COMPAT
	}
	add(bpf.LoadAbsolute{Off: offsetTable, Size: 1})
	returnIf(bpf.JumpNotEqual, table, discard)

	// Another protocol's route matters only at one of our metrics.
	add(bpf.LoadAbsolute{Off: offsetProtocol, Size: 1}, bpf.JumpIf{Cond: bpf.JumpEqual, Val: uint32(s.Protocol)})
	foreign := len(program)
	findAttribute(unix.RTA_PRIORITY)
	returnIf(bpf.JumpEqual, 0, discard)
	add(bpf.TAX{}, bpf.LoadIndirect{Off: 4, Size: 4})
	for _, metric := range []uint32{s.Metric, s.Metric + 1, DiscardMetric} {
		returnIf(bpf.JumpEqual, loaded32(metric), accept)
	}
	add(discard)
	program[foreign-1] = bpf.JumpIf{Cond: bpf.JumpEqual, Val: uint32(s.Protocol), SkipTrue: uint8(len(program) - foreign)}

	// The kernel announces, in no one's name, each IPv6 route that goes with
	// its group. We learn that from the group.
	add(bpf.LoadAbsolute{Off: offsetPort, Size: 4})
	returnIf(bpf.JumpNotEqual, 0, accept)
	add(bpf.LoadAbsolute{Off: offsetFamily, Size: 1})
	returnIf(bpf.JumpNotEqual, unix.AF_INET6, accept)
	findAttribute(rtaNexthopID)
	returnIf(bpf.JumpEqual, 0, accept)
	add(discard)
	return program
}

func (s *socket) attachFilter(program []bpf.Instruction) error {
	raw, err := bpf.Assemble(program)
	if err != nil {
		return fmt.Errorf("assembling the event filter: %w", err)
	}
	filter := make([]unix.SockFilter, len(raw))
	for i, r := range raw {
		filter[i] = unix.SockFilter{Code: r.Op, Jt: r.Jt, Jf: r.Jf, K: r.K}
	}
	attached := &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}
	if err := unix.SetsockoptSockFprog(s.fd, unix.SOL_SOCKET, unix.SO_ATTACH_FILTER, attached); err != nil {
		return fmt.Errorf("attaching the event filter: %w", err)
	}
	return nil
}
