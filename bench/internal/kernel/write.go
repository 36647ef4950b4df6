package kernel

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/lab/rtnl"
)

const (
	batchSize = 64 << 10
	blockRuns = 5
	create    = unix.NLM_F_CREATE | unix.NLM_F_EXCL
)

// batches are encoded requests, to which the kernel answers only with errors.
type batches [][]byte

func (b *batches) addRoute(kind, flags uint16, f Family, i int, protocol, routeType uint8, more ...rtnl.Attribute) {
	if len(*b) == 0 || len((*b)[len(*b)-1]) > batchSize {
		*b = append(*b, nil)
	}
	prefix, last := f.Prefix(i), &(*b)[len(*b)-1]
	header := []byte{f.code(), byte(prefix.Bits()), 0, 0, unix.RT_TABLE_MAIN, protocol, unix.RT_SCOPE_UNIVERSE, routeType, unix.SizeofRtMsg - 1: 0}
	*last = rtnl.AppendRequest(*last, kind, flags, header, append(more, rtnl.Attribute{Kind: unix.RTA_DST, Value: prefix.Addr().AsSlice()})...)
}

// write returns how long the kernel took.
func (s *Socket) write(all batches) (time.Duration, error) {
	start := time.Now()
	if err := s.conn.Write(all); err != nil {
		return 0, fmt.Errorf("writing routes on %s: %w", s.node.Name, err)
	}
	return time.Since(start), nil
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
	restore, err := s.leaveCompatMode()
	if err != nil {
		return err
	}
	defer restore()
	nexthops, err := s.conn.Nexthops()
	if err != nil && !errors.Is(err, rtnl.ErrInterrupted) {
		return err
	}
	for _, nexthop := range slices.Backward(nexthops) {
		// A group goes with its last member.
		err := s.conn.Ask(nil, unix.RTM_DELNEXTHOP, unix.NLM_F_ACK, make([]byte, rtnl.SizeofNhmsg), rtnl.Number(unix.NHA_ID, nexthop.ID))
		if err != nil && !errors.Is(err, unix.ENOENT) {
			return err
		}
	}
	clear(s.objects)
	var all batches
	err = s.dump(f, func(r route) {
		if r.protocol != unix.RTPROT_STATIC {
			all.addRoute(unix.RTM_DELROUTE, 0, f, r.number, r.protocol, unix.RTN_UNSPEC, rtnl.Number(unix.RTA_PRIORITY, r.metric))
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
	Add, Delete time.Duration // for one route of a batch, in that table; the median
}

// MeasureBaseline installs a table on one group of some ports, from requests
// that are encoded beforehand. It deletes blocks of it, adds each again, and
// leaves nothing behind but the compat mode in which it did so.
func (s *Socket) MeasureBaseline(f Family, routes, block int, ports Ports, compat bool) (Baseline, error) {
	if err := s.SetCompatMode(compat); err != nil {
		return Baseline{}, err
	}
	group, err := s.addGroup(ports)
	if err != nil {
		return Baseline{}, fmt.Errorf("adding a nexthop group: %w", err)
	}
	timed := func(kind, flags uint16, first, count int) time.Duration {
		var all batches
		for i := range count {
			all.addRoute(kind, flags, f, first+i, unix.RTPROT_BOOT, unix.RTN_UNICAST, rtnl.Number(rtnl.RouteNexthopID, group))
		}
		defer pauseCollector()()
		took, failure := s.write(all)
		err = errors.Join(err, failure)
		return took
	}
	b := Baseline{Install: timed(unix.RTM_NEWROUTE, create, 0, routes)}
	var deletes, adds [blockRuns]time.Duration
	for i := range blockRuns {
		first := (routes - block) * i / blockRuns
		deletes[i], adds[i] = timed(unix.RTM_DELROUTE, 0, first, block), timed(unix.RTM_NEWROUTE, create, first, block)
	}
	slices.Sort(deletes[:])
	slices.Sort(adds[:])
	b.Delete, b.Add = deletes[blockRuns/2]/time.Duration(block), adds[blockRuns/2]/time.Duration(block)
	return b, errors.Join(err, s.Flush(f))
}

func (s *Socket) addGroup(ports Ports) (id uint32, err error) {
	var members []byte
	for i, p := range s.node.Ports {
		if ports&(1<<i) == 0 {
			continue
		}
		id++
		err := s.conn.Ask(nil, unix.RTM_NEWNEXTHOP, create|unix.NLM_F_ACK, []byte{unix.AF_INET6, rtnl.SizeofNhmsg - 1: 0},
			rtnl.Number(unix.NHA_ID, id), rtnl.Number(unix.NHA_OIF, uint32(p.Index)), rtnl.Attribute{Kind: unix.NHA_GATEWAY, Value: p.Peer.LinkLocal.AsSlice()})
		if err != nil {
			return 0, err
		}
		members = native.AppendUint32(native.AppendUint32(members, id), 0)
	}
	id++
	return id, s.conn.Ask(nil, unix.RTM_NEWNEXTHOP, create|unix.NLM_F_ACK, make([]byte, rtnl.SizeofNhmsg),
		rtnl.Number(unix.NHA_ID, id), rtnl.Attribute{Kind: unix.NHA_GROUP, Value: members})
}
