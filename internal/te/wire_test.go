package te_test

import (
	"encoding/hex"
	"net/netip"
	"strings"
	"testing"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/te"
)

func sent(t *testing.T, kind bgpls.NLRIType, announce func(*bgpls.Attribute), want string) *bgpls.Attribute {
	t.Helper()
	var a bgpls.Attribute
	announce(&a)
	wire := a.Append(kind, nil)
	if got := hex.EncodeToString(wire); got != strings.ReplaceAll(want, " ", "") {
		t.Errorf("sent %s, want %s", got, want)
	}
	parsed, err := bgpls.ParseAttribute(kind, wire)
	if err != nil {
		t.Fatal(err)
	}
	return &parsed
}

func TestAttributesOnTheWire(t *testing.T) {
	settings := te.Settings{
		Weighted: true, Guided: true, Variance: 4, Block: te.Block{First: 16000, Size: 8000},
		Paths: []te.Path{{Prefix: netip.MustParsePrefix("::/0"), Via: []string{"a", "b:c"}}},
	}
	node := sent(t, bgpls.NodeNLRI, settings.Announce,
		"040a 000c 0000 001f40 0489 0003 003e80  fdf2 0006 00007ed9 0304  fdf5 000f 00007ed9 043a3a2f30 0161 03623a63")
	link := te.Link{Colors: 5, Label: 24001}
	intent := te.Intent{Weight: 3, HasIndex: true, Guide: te.Guide{Use: 1, Avoid: 2, Strict: true}}
	if got := te.SettingsOf(node); !got.Equal(&settings) {
		t.Errorf("got %+v", got)
	}
	if got := te.LinkOf(sent(t, bgpls.LinkNLRI, link.Announce, "0440 0004 00000005  044b 0007 00000000 005dc1")); got != link {
		t.Errorf("got %+v", got)
	}
	if got := te.IntentOf(sent(t, bgpls.IPv4PrefixNLRI, intent.Announce,
		"0486 0008 00000000 00000000  fdf3 0008 00007ed9 00000003  fdf4 000d 00007ed9 00000001 00000002 01")); got != intent {
		t.Errorf("got %+v", got)
	}
}

func TestNothingIsAnnouncedByDefault(t *testing.T) {
	sent(t, bgpls.NodeNLRI, (&te.Settings{Variance: 1}).Announce, "")
	sent(t, bgpls.LinkNLRI, te.Link{}.Announce, "")
	sent(t, bgpls.IPv4PrefixNLRI, te.Intent{}.Announce, "")
}
