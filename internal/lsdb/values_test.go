package lsdb

import (
	"bytes"
	"errors"
	"strconv"
	"strings"
	"testing"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/kv"
)

func (p *scripted) write(v kv.Value, sequence uint64) {
	attribute := v.Attribute()
	attribute.Sequence, attribute.HasSequence = sequence, true
	p.announce(v.NLRI(), attribute)
}

func TestValuesAreRelayedIntactAndNeverReachSPF(t *testing.T) {
	r := newRig(t)
	from, to := r.connect(node(2), Role{}), r.connect(node(3), Role{})
	var heard *kv.Value
	r.ObserveValue = func(_ bgpls.NodeID, _ string, v *kv.Value) { heard = v }

	largest := kv.Value{Writer: node(2), Key: strings.Repeat("k", kv.MaxKeyBytes), Data: bytes.Repeat([]byte{7}, kv.MaxValueBytes)}
	from.write(largest, 2)
	to.write(kv.Value{Writer: node(2), Key: largest.Key, Data: []byte("older")}, 1)
	if heard == nil || !bytes.Equal(heard.Data, largest.Data) || to.has(largest.NLRI()) == nil || r.HasChanges() {
		t.Fatalf("heard %v, relayed %v, changes for SPF %t", heard, to.has(largest.NLRI()), r.HasChanges())
	}
	largest.Data = append(largest.Data, 7)
	from.write(largest, 3)
	if relayed := to.has(largest.NLRI()); heard != nil || !bytes.HasSuffix(relayed.Private[0].Data, largest.Data) {
		t.Errorf("a value over the limit was heard as %v, and relayed as %v", heard, relayed)
	}
}

func TestReceivedValuesAreLimited(t *testing.T) {
	r := newRig(t)
	p := r.connect(node(2), Role{})
	fill := func(writer uint32, count int) {
		for i := range count {
			p.write(kv.Value{Writer: node(writer), Key: strconv.Itoa(i)}, 1)
		}
	}
	expect := func(held, refused int) {
		t.Helper()
		if got := r.Counts().Other; got != held || len(r.notices) != refused || !errors.Is(r.notices[refused-1].Err, kv.ErrFull) {
			t.Fatalf("holds %d, want %d; notices %v, want %d", got, held, r.notices, refused)
		}
	}
	fill(2, 2049)
	expect(2048, 1)
	for writer := range uint32(31) {
		fill(3+writer, 2048)
	}
	fill(99, 1)
	expect(65536, 2)
	p.announce(prefixOf(node(2), "10.0.0.0/8"), metric(1, 5))
	r.wantMetric(prefixOf(node(2), "10.0.0.0/8"), 5)

	p.withdraw((&kv.Value{Writer: node(2), Key: "0"}).NLRI())
	fill(99, 1)
	expect(65536, 2)
}
