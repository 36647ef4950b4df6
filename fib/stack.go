package fib

import (
	"encoding/binary"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

const (
	// MaxWeight is the largest weight of a next hop; a larger one counts as this.
	MaxWeight = 256
	// maxStack is the most labels that the kernel pushes.
	maxStack = 30

	labelShift      = 12
	bottomOfStack   = 1 << 8
	mplsTunnelLabel = 1 // MPLS_IPTUNNEL_DST
)

// Stack is a list of MPLS labels that == can compare. The zero Stack is empty.
type Stack struct{ wire string } // label stack entries, as in RFC 3032

// StackOf returns the first 30 labels as a Stack, outermost first.
func StackOf(labels ...uint32) Stack {
	labels = labels[:min(len(labels), maxStack)]
	var wire []byte
	for i, label := range labels {
		entry := label << labelShift
		if i == len(labels)-1 {
			entry |= bottomOfStack
		}
		wire = binary.BigEndian.AppendUint32(wire, entry)
	}
	return Stack{string(wire)}
}

// Labels returns the labels, outermost first.
func (s Stack) Labels() (labels []uint32) {
	for rest := []byte(s.wire); len(rest) >= 4; rest = rest[4:] {
		labels = append(labels, binary.BigEndian.Uint32(rest)>>labelShift)
	}
	return labels
}

// String joins the labels with slashes, as iproute2 does.
func (s Stack) String() string {
	var words []string
	for _, label := range s.Labels() {
		words = append(words, strconv.Itoa(int(label)))
	}
	return strings.Join(words, "/")
}

func stackFrom(value []byte) Stack { return StackOf(Stack{string(value)}.Labels()...) }

// encapsulationFrom reads an MPLS encapsulation. Any other gives the empty Stack.
func encapsulationFrom(kind, nested []byte) Stack {
	if len(kind) >= 2 && native.Uint16(kind) == unix.LWTUNNEL_ENCAP_MPLS {
		for code, value := range attributes(nested) {
			if code == mplsTunnelLabel {
				return stackFrom(value)
			}
		}
	}
	return Stack{}
}

func (b *batch) stack(kind uint16, s Stack) {
	start := b.open(kind)
	b.out = append(b.out, s.wire...)
	b.shut(start)
}

func (b *batch) short(kind, value uint16) {
	start := b.open(kind)
	b.out = native.AppendUint16(b.out, value)
	b.shut(start)
}

// encapsulate pushes labels, if there are any, in a route's or a nexthop's attributes.
func (b *batch) encapsulate(typeKind, kind uint16, s Stack) {
	if s.wire == "" {
		return
	}
	b.short(typeKind, unix.LWTUNNEL_ENCAP_MPLS)
	start := b.open(kind | unix.NLA_F_NESTED)
	b.stack(mplsTunnelLabel, s)
	b.shut(start)
}

// object is the part of a next hop that one nexthop object stands for.
func (n NextHop) object() NextHop {
	n.Weight = 0
	return n
}

// neighbor is the part of a next hop that fails as one.
func (n NextHop) neighbor() NextHop { return NextHop{Interface: n.Interface, Gateway: n.Gateway} }

// extraWeight is the weight as the kernel stores it: less one.
func (n NextHop) extraWeight() uint8 { return uint8(min(max(n.Weight, 1), MaxWeight) - 1) }

func weightFrom(extra uint8) uint16 {
	if extra == 0 {
		return 0
	}
	return uint16(extra) + 1
}
