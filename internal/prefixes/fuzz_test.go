package prefixes

import (
	"testing"

	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/testenv"
)

func FuzzKernelRoute(f *testing.F) {
	encode := func(header unix.RtMsg, attributes ...*nl.RtAttr) []byte {
		body := (&nl.RtMsg{RtMsg: header}).Serialize()
		for _, attribute := range attributes {
			body = append(body, attribute.Serialize()...)
		}
		return body
	}
	f.Add(encode(unix.RtMsg{Family: unix.AF_INET, Dst_len: 8, Type: unix.RTN_UNICAST}, nl.NewRtAttr(unix.RTA_DST, []byte{10, 0, 0, 0}),
		nl.NewRtAttr(unix.RTA_TABLE, nl.Uint32Attr(1000)), nl.NewRtAttr(unix.RTA_MULTIPATH, []byte{8, 0, 1, 0, 1, 0, 0, 0, 8, 0, 0, 0, 2, 0, 0, 0})))
	f.Add(encode(unix.RtMsg{Family: unix.AF_INET6, Type: unix.RTN_BLACKHOLE}))
	f.Fuzz(func(t *testing.T, body []byte) {
		testenv.LimitAllocation(t, len(body))
		r := parseRoute(body)
		if !r.usable || !admits(nil, r.prefix) {
			return
		}
		header := unix.RtMsg{Family: body[0], Dst_len: uint8(r.prefix.Bits()), Protocol: r.protocol, Type: unix.RTN_UNICAST}
		again := parseRoute(encode(header, nl.NewRtAttr(unix.RTA_DST, r.prefix.Addr().AsSlice()), nl.NewRtAttr(unix.RTA_TABLE, nl.Uint32Attr(r.table))))
		if again != r || r.prefix != r.prefix.Masked() {
			t.Fatalf("%+v comes back as %+v", r, again)
		}
	})
}
