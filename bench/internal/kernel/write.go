package kernel

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

const (
	batchSize = 64 << 10
	create    = unix.NLM_F_CREATE | unix.NLM_F_EXCL
)

// batches are encoded requests, to which the kernel answers only with errors.
type batches [][]byte

func (b *batches) addRoute(kind, flags uint16, f Family, i int, protocol, routeType uint8, more ...attribute) {
	if len(*b) == 0 || len((*b)[len(*b)-1]) > batchSize {
		*b = append(*b, nil)
	}
	prefix, last := f.Prefix(i), &(*b)[len(*b)-1]
	header := []byte{f.code(), byte(prefix.Bits()), 0, 0, unix.RT_TABLE_MAIN, protocol, unix.RT_SCOPE_UNIVERSE, routeType, unix.SizeofRtMsg - 1: 0}
	*last = appendRequest(*last, kind, flags, header, append(more, attribute{unix.RTA_DST, prefix.Addr().AsSlice()})...)
}

// write returns how long the kernel took.
func (s *Socket) write(all batches) (time.Duration, error) {
	start := time.Now()
	for _, batch := range all {
		if _, err := unix.Write(s.fd, batch); err != nil {
			return 0, err
		}
	}
	took := time.Since(start)
	if _, _, err := unix.Recvfrom(s.fd, s.in, unix.MSG_DONTWAIT); !errors.Is(err, unix.EAGAIN) {
		return 0, fmt.Errorf("writing routes on %s: %w", s.node.Name, errors.Join(err, errorIn(s.in[unix.NLMSG_HDRLEN:])))
	}
	return took, nil
}

// AddStatic adds static discard routes, for a daemon to import and announce.
func (s *Socket) AddStatic(f Family, first, count int) error {
	var all batches
	for i := range count {
		all.addRoute(unix.RTM_NEWROUTE, create, f, first+i, unix.RTPROT_STATIC, unix.RTN_BLACKHOLE)
	}
	_, err := s.write(all)
	return err
}

// Flush removes all nexthop objects, and all numbered routes but static ones.
func (s *Socket) Flush(f Family) error {
	var ids []uint32
	err := s.ask(func(body []byte) {
		for kind, value := range attributesOf(body[sizeofNhmsg:]) {
			if kind == unix.NHA_ID {
				ids = append(ids, native.Uint32(value))
			}
		}
	}, unix.RTM_GETNEXTHOP, unix.NLM_F_DUMP, make([]byte, sizeofNhmsg))
	if err != nil {
		return err
	}
	for _, id := range slices.Backward(ids) {
		// A group goes with its last member.
		err := s.ask(nil, unix.RTM_DELNEXTHOP, unix.NLM_F_ACK, make([]byte, sizeofNhmsg), number(unix.NHA_ID, id))
		if err != nil && !errors.Is(err, unix.ENOENT) {
			return err
		}
	}
	clear(s.members)
	clear(s.groups)
	var all batches
	err = s.dump(f, func(r route) {
		if r.protocol != unix.RTPROT_STATIC {
			all.addRoute(unix.RTM_DELROUTE, 0, f, r.number, r.protocol, unix.RTN_UNSPEC, number(unix.RTA_PRIORITY, r.metric))
		}
	})
	if err != nil {
		return err
	}
	_, err = s.write(all)
	return err
}

// Baseline is what the kernel alone takes.
type Baseline struct {
	Install     time.Duration // for a whole table
	Add, Delete time.Duration // for one route of a batch, in that table
}

// MeasureBaseline installs a table on one group of all ports, from requests
// that are encoded beforehand. It deletes a block of it, adds that again, and
// leaves nothing behind.
func (s *Socket) MeasureBaseline(f Family, routes, block int) (Baseline, error) {
	group, err := s.addGroup()
	if err != nil {
		return Baseline{}, fmt.Errorf("adding a nexthop group: %w", err)
	}
	timed := func(kind, flags uint16, first, count int) time.Duration {
		var all batches
		for i := range count {
			all.addRoute(kind, flags, f, first+i, unix.RTPROT_BOOT, unix.RTN_UNICAST, number(rtaNexthopID, group))
		}
		took, failure := s.write(all)
		err = errors.Join(err, failure)
		return took
	}
	b := Baseline{Install: timed(unix.RTM_NEWROUTE, create, 0, routes)}
	b.Delete = timed(unix.RTM_DELROUTE, 0, routes/2, block) / time.Duration(block)
	b.Add = timed(unix.RTM_NEWROUTE, create, routes/2, block) / time.Duration(block)
	return b, errors.Join(err, s.Flush(f))
}

func (s *Socket) addGroup() (id uint32, err error) {
	var members []byte
	for _, p := range s.node.Ports {
		id++
		err := s.ask(nil, unix.RTM_NEWNEXTHOP, create|unix.NLM_F_ACK, []byte{unix.AF_INET6, sizeofNhmsg - 1: 0},
			number(unix.NHA_ID, id), number(unix.NHA_OIF, uint32(p.Index)), attribute{unix.NHA_GATEWAY, p.Peer.LinkLocal.AsSlice()})
		if err != nil {
			return 0, err
		}
		members = native.AppendUint32(native.AppendUint32(members, id), 0)
	}
	id++
	return id, s.ask(nil, unix.RTM_NEWNEXTHOP, create|unix.NLM_F_ACK, make([]byte, sizeofNhmsg),
		number(unix.NHA_ID, id), attribute{unix.NHA_GROUP, members})
}
