package e2e

import "testing"

// RFC 9815 section 4.1 lets a router withdraw with no status notice. Its session
// stays, so its neighbour has no dead link to report.
func TestForeignRouterWithdrawsItselfWithoutNotice(t *testing.T) {
	f := startForeignLine(t, false)
	x := f.Node("x")
	nlris := [][]byte{nodeNLRI(x), unnumberedNLRI(f.Port("x", "a"), 7, 0)}
	for _, loopback := range x.Loopbacks() {
		nlris = append(nlris, prefixNLRI(x, sourceDirect, loopback.Prefix))
		f.waitVia("b", loopback.Prefix.String(), "a")
	}

	f.x.withdraw(nlris...)
	for _, loopback := range x.Loopbacks() {
		f.waitVia("a", loopback.Prefix.String())
		f.waitVia("b", loopback.Prefix.String())
	}
	must(t, f.x.closed())
}
