package link

import (
	"cmp"
	"encoding/binary"
	"math"
	"net/netip"
	"slices"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// devices is the table of all interfaces, by index, that netlink messages maintain.
type devices map[int]device

// apply takes one message, from an event or a dump. It returns the index of the
// interface concerned, or 0.
func (t devices) apply(m *syscall.NetlinkMessage) int {
	switch m.Header.Type {
	case unix.RTM_NEWLINK, unix.RTM_DELLINK:
		// Bridges report on their ports with the same types, under their own family.
		if len(m.Data) >= unix.SizeofIfInfomsg && m.Data[0] == unix.AF_UNSPEC {
			return t.applyLink(m)
		}
	case unix.RTM_NEWADDR, unix.RTM_DELADDR:
		if len(m.Data) >= unix.SizeofIfAddrmsg && (m.Data[0] == unix.AF_INET || m.Data[0] == unix.AF_INET6) {
			return t.applyAddress(m)
		}
	}
	return 0
}

func (t devices) applyLink(m *syscall.NetlinkMessage) int {
	index, flags := int(binary.NativeEndian.Uint32(m.Data[4:])), binary.NativeEndian.Uint32(m.Data[8:])
	if m.Header.Type == unix.RTM_DELLINK {
		delete(t, index)
		return index
	}
	attributes, err := syscall.ParseNetlinkRouteAttr(m)
	if err != nil {
		return 0
	}
	const working = unix.IFF_UP | unix.IFF_LOWER_UP | unix.IFF_RUNNING
	d := t[index]
	if d.carrier && flags&working != working {
		d.downs++
	}
	d.index, d.lateEvents = index, true
	d.loopback, d.up, d.carrier = flags&unix.IFF_LOOPBACK != 0, flags&unix.IFF_UP != 0, flags&working == working
	for _, a := range attributes {
		switch a.Attr.Type {
		case unix.IFLA_IFNAME:
			d.name = unix.ByteSliceToString(a.Value)
		case unix.IFLA_MTU:
			d.mtu = int(binary.NativeEndian.Uint32(a.Value))
		case unix.IFLA_LINK:
			d.lateEvents = int(binary.NativeEndian.Uint32(a.Value)) == index
		}
	}
	t[index] = d
	return index
}

func (t devices) applyAddress(m *syscall.NetlinkMessage) int {
	bits, flags, index := int(m.Data[1]), m.Data[2], int(binary.NativeEndian.Uint32(m.Data[4:]))
	d, known := t[index]
	attributes, err := syscall.ParseNetlinkRouteAttr(m)
	if !known || err != nil {
		return 0
	}
	var local, remote netip.Addr
	for _, a := range attributes {
		switch a.Attr.Type {
		case unix.IFA_LOCAL:
			local, _ = netip.AddrFromSlice(a.Value)
		case unix.IFA_ADDRESS:
			remote, _ = netip.AddrFromSlice(a.Value)
		}
	}
	changed := address{prefix: netip.PrefixFrom(cmp.Or(local, remote), bits)}
	if local.IsValid() && local != remote {
		changed.peer = netip.PrefixFrom(remote, bits)
	}
	switch {
	case flags&unix.IFA_F_DADFAILED != 0:
		changed.state = addressDuplicate
	case flags&unix.IFA_F_TENTATIVE != 0:
		changed.state = addressTentative
	}

	d.addresses = slices.Clone(d.addresses)
	i, found := slices.BinarySearchFunc(d.addresses, changed, func(a, b address) int {
		return cmp.Or(a.prefix.Addr().Compare(b.prefix.Addr()), a.prefix.Compare(b.prefix), a.peer.Compare(b.peer))
	})
	if found {
		d.addresses = slices.Delete(d.addresses, i, i+1)
	}
	if m.Header.Type == unix.RTM_NEWADDR {
		d.addresses = slices.Insert(d.addresses, i, changed)
	}
	t[index] = d
	return index
}

// request builds a query for links or addresses: all of them, or the link with an index.
func request(kind uint16, sequence uint32, index int) []byte {
	size, flags := unix.SizeofNlMsghdr+unix.SizeofIfInfomsg, uint16(unix.NLM_F_REQUEST)
	if kind == unix.RTM_GETADDR {
		size = unix.SizeofNlMsghdr + unix.SizeofIfAddrmsg
	}
	b := make([]byte, size)
	binary.NativeEndian.PutUint32(b[unix.SizeofNlMsghdr+4:], uint32(index))
	if kind == unix.RTM_GETLINK {
		// Statistics are large, and some drivers ask the hardware for them.
		const skipStatistics = 1 << 3
		b = binary.NativeEndian.AppendUint16(b, unix.SizeofRtAttr+4)
		b = binary.NativeEndian.AppendUint16(b, unix.IFLA_EXT_MASK)
		b = binary.NativeEndian.AppendUint32(b, skipStatistics)
	}
	if index == 0 {
		flags |= unix.NLM_F_DUMP
	}
	binary.NativeEndian.PutUint32(b, uint32(len(b)))
	binary.NativeEndian.PutUint16(b[4:], kind)
	binary.NativeEndian.PutUint16(b[6:], flags)
	binary.NativeEndian.PutUint32(b[8:], sequence)
	return b
}

// ethtoolSettings is the kernel's struct ethtool_cmd.
type ethtoolSettings struct {
	command   uint32
	_         [8]byte
	speedLow  uint16
	_         [14]byte
	speedHigh uint16
	_         [14]byte
}

// portSpeed returns bits per second, or 0 if the driver does not know. Unlike
// sysfs, the ioctl answers for the network namespace of the socket.
func portSpeed(fd uintptr, name string) uint64 {
	settings := ethtoolSettings{command: unix.ETHTOOL_GSET}
	query := struct {
		name [unix.IFNAMSIZ]byte
		data *ethtoolSettings
		_    [24]byte
	}{data: &settings}
	copy(query.name[:unix.IFNAMSIZ-1], name)
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, fd, unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&query)))
	megabits := uint64(settings.speedHigh)<<16 | uint64(settings.speedLow)
	if errno != 0 || megabits == math.MaxUint32 {
		return 0
	}
	return megabits * 1_000_000
}
