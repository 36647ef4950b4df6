package routable

import (
	"net/netip"
	"testing"
)

func TestOnlyWhatLiesInsideAReservedRangeIsRefused(t *testing.T) {
	for prefix, want := range map[string]bool{
		"127.0.0.0/8": false, "127.0.0.53/32": false, "239.1.0.0/16": false,
		"::1/128": false, "fe80::/64": false, "fe80::1/128": false, "febf::/16": false, "ff02::/16": false,
		"0.0.0.0/0": true, "0.0.0.0/1": true, "126.0.0.0/7": true, "224.0.0.0/3": true, "240.0.0.0/4": true,
		"::/0": true, "8000::/1": true, "fe80::/9": true, "fec0::/10": true, "fd00::/8": true,
	} {
		if got := Prefix(netip.MustParsePrefix(prefix)); got != want {
			t.Errorf("%s: got %v, want %v", prefix, got, want)
		}
	}
}
