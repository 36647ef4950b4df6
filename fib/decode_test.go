package fib

import (
	"net/netip"
	"reflect"
	"slices"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/testenv"
)

func FuzzDecode(f *testing.F) {
	var b batch
	b.addRoute(&kernelRoute{prefix: prefix("10.0.0.0/8"), kind: unix.RTN_UNICAST, hops: via(1, 2)}, createOnly)
	b.addRoute(&kernelRoute{prefix: prefix("::/0"), kind: unix.RTN_UNICAST, nexthopID: 7, source: netip.IPv6Loopback()}, replace)
	b.addMember(1, 80, hop(1))
	b.addGroup(2, &Settings{Protocol: 80, Resilient: true}, []groupMember{{1, 2}}, createOnly)
	b.labelRoute(unix.RTM_NEWROUTE, createOnly, 16001, 80, []NextHop{labelled(1, 17001), hop(2)})
	f.Add(b.out)
	f.Fuzz(func(t *testing.T, datagram []byte) {
		testenv.LimitAllocation(t, len(datagram))
		for m := range messages(datagram) {
			_ = m.err()
			parseNexthop(m.body)
			parseLabelRoute(m.body)
			parseLink(m.body)
			parseAddress(m.body)
			r, ok := parseRoute(m.body)
			if !ok {
				continue
			}
			if got := keyOf(r.prefix, false).prefix(); got != r.prefix.Masked() {
				t.Errorf("%s has the key of %s", r.prefix, got)
			}
			for _, h := range makeHopSet(r.hops).hops() {
				if !slices.ContainsFunc(r.hops, func(o NextHop) bool { return o.object() == h.object() }) {
					t.Errorf("%v is not one of %v", h, r.hops)
				}
			}
		}
	})
}

func TestAnInterruptedOrFailedDumpIsNotTrusted(t *testing.T) {
	for name, test := range map[string]struct {
		flags uint16
		errno unix.Errno
		want  error
	}{
		"complete":    {},
		"interrupted": {flags: unix.NLM_F_DUMP_INTR, want: errInterrupted},
		"failed":      {errno: unix.EMSGSIZE, want: &refusal{errno: unix.EMSGSIZE}},
	} {
		pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
		if err != nil {
			t.Fatal(err)
		}
		kernel, reader := &socket{fd: pair[0]}, &socket{fd: pair[1], in: make([]byte, datagramBytes)}
		kernel.begin(unix.NLMSG_DONE, test.flags)
		kernel.out = native.AppendUint32(kernel.out, -uint32(test.errno))
		kernel.end()
		if err := kernel.send(); err != nil {
			t.Fatal(err)
		}
		d := reader.startDump(unix.RTM_GETROUTE, unix.AF_INET, 0)
		d.abandon()
		if got := routeDumpError(d); !reflect.DeepEqual(got, test.want) {
			t.Errorf("%s: got %v, want %v", name, got, test.want)
		}
		kernel.close()
		reader.close()
	}
}
