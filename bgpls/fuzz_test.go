package bgpls

import (
	"bytes"
	"testing"

	"github.com/bgpspf/bgpspf/internal/testenv"
)

func FuzzNLRI(f *testing.F) {
	// The length is left to the target, or few mutations would get past it.
	seed := func(encoded string) {
		if b := unhex(encoded); len(b) >= headerLen {
			f.Add(b[1], b[headerLen:])
		}
	}
	for _, c := range examples {
		seed(c.nlriHex)
	}
	for _, c := range malformedNLRI {
		seed(c.encoded)
	}
	for _, c := range toleratedNLRI {
		seed(c.encoded)
	}
	f.Fuzz(func(t *testing.T, kind byte, body []byte) {
		testenv.LimitAllocation(t, len(body))
		_, _ = ParseNLRI(body)
		whole := TLV{uint16(kind), body}
		input := whole.Append(nil)
		n, err := ParseNLRI(input)
		if err != nil {
			return
		}
		clear(input)
		if got := n.Append(nil); !bytes.Equal(got, whole.Append(nil)) {
			t.Fatalf("%v came back as %x", n, got)
		}
		if n.Check() != nil || n.Incomplete {
			return
		}
		n.Local.AS++
		n.AddIGPRouterIDs()
		got, err := ParseNLRI(n.Append(nil))
		if err != nil || got.Check() != nil {
			t.Fatalf("an edit broke %v: %v, %v", n, err, got.Check())
		}
		if got.form, n.form = nil, nil; got != n {
			t.Fatalf("edited to %#v, but parsed as %#v", n, got)
		}
	})
}

func FuzzAttribute(f *testing.F) {
	for _, c := range examples {
		f.Add(byte(c.nlri.Type), unhex(c.attributeHex))
	}
	for _, c := range malformedAttributes {
		f.Add(byte(c.kind), unhex(c.encoded))
	}
	for _, c := range toleratedAttributes {
		f.Add(byte(c.kind), unhex(sequence+c.encoded))
	}
	f.Fuzz(func(t *testing.T, code byte, encoded []byte) {
		testenv.LimitAllocation(t, len(encoded))
		kind, input := NLRIType(code), bytes.Clone(encoded)
		offset := SequenceOffset(input)
		a, err := ParseAttribute(kind, input)
		if err != nil {
			return
		}
		clear(input)
		if got := a.Append(kind, nil); !bytes.Equal(got, encoded) {
			t.Fatalf("came back as %x", got)
		}
		if a.HasSequence != (offset >= 0) {
			t.Fatalf("HasSequence is %v, but the offset is %d", a.HasSequence, offset)
		}
		if !kind.known() {
			return
		}
		a.Sequence, a.HasSequence = a.Sequence+1, true
		a.Status = StatusUnreachable - min(a.Status, StatusUnreachable)
		got, err := ParseAttribute(kind, a.Append(kind, nil))
		if err != nil || got.Sequence != a.Sequence || got.Status != a.Status || got.Metric != a.Metric || len(got.Unknown()) != len(a.Unknown()) {
			t.Fatalf("edited to %+v, but parsed as %+v, %v", a, got, err)
		}
	})
}
