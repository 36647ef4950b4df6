package config

import (
	"net/netip"
	"strings"
	"testing"
)

func TestAnEmptyOriginLimitIsNotAnAbsentOne(t *testing.T) {
	c := mustParse(t, `link = [{interface = "a"}, {interface = "b", may-originate = []}]
neighbor = [{address = "::1", may-originate = "2001:DB8::/32"}]`)
	equal(t, "absent", c.Links[0].MayOriginate, nil)
	equal(t, "empty", c.Links[1].MayOriginate, []netip.Prefix{})
	equal(t, "one", c.Neighbors[0].MayOriginate, []netip.Prefix{netip.MustParsePrefix("2001:db8::/32")})
}

func TestAnOriginLimitThatReflectorsBypassIsPointedOut(t *testing.T) {
	_, warnings, err := Parse("f", []byte("neighbor = [{address = '::1', reflector = true}]\nlink = [{interface = 'a', may-originate = []}]"))
	if err != nil || len(warnings) != 1 || !strings.HasPrefix(warnings[0], "f:2: may-originate holds only for sessions") {
		t.Errorf("got %q, %v", warnings, err)
	}
}
