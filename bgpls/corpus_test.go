package bgpls_test

import (
	"bytes"
	"encoding/hex"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/testenv"
	"github.com/bgpspf/bgpspf/internal/update"
)

// The messages come from other implementations; the index lists what is in them.
func TestOtherImplementationsRoundTrip(t *testing.T) {
	index := testenv.Data(t, "bgpls/INDEX.tsv")[0]
	rows := strings.Split(strings.TrimSpace(readFile(t, index)), "\n")[1:]
	if files := testenv.Data(t, "bgpls/*.hex"); len(files) != len(rows) {
		t.Fatalf("%d files, but %d rows in the index", len(files), len(rows))
	}
	for _, row := range rows {
		columns := strings.Split(row, "\t")
		t.Run(columns[0], func(t *testing.T) {
			whole, err := hex.DecodeString(strings.TrimSpace(readFile(t, filepath.Join(filepath.Dir(index), columns[0]))))
			if err != nil {
				t.Fatal(err)
			}
			var m update.Message
			if err := m.Parse(&update.Session{SAFI: bgpls.SAFILS}, whole[19:]); err != nil || m.TreatAsWithdraw != nil {
				t.Fatal(err, m.TreatAsWithdraw)
			}
			var types, codes []string
			for _, encoded := range append(m.Reach, m.Unreach...) {
				types = append(types, strconv.Itoa(int(roundTrip(t, encoded, m.Attribute))))
			}
			tlvs, err := bgpls.ParseTLVs(m.Attribute)
			if err != nil {
				t.Fatal(err)
			}
			for _, tlv := range tlvs {
				codes = append(codes, strconv.Itoa(int(tlv.Type)))
			}
			if list(types) != columns[3] || list(codes) != columns[4] {
				t.Errorf("found NLRI types %s and TLVs %s, want %s and %s", list(types), list(codes), columns[3], columns[4])
			}
		})
	}
}

func roundTrip(t *testing.T, nlri, attribute []byte) bgpls.NLRIType {
	t.Helper()
	n, err := bgpls.ParseNLRI(nlri)
	if err != nil {
		t.Fatal(err)
	}
	if got := n.Append(nil); !bytes.Equal(got, nlri) {
		t.Errorf("NLRI\n%x came back as\n%x", nlri, got)
	}
	if n.Type.IsPrefix() && !n.Prefix.IsValid() {
		t.Errorf("no prefix found in %x", nlri)
	}
	a, err := bgpls.ParseAttribute(n.Type, attribute)
	if err != nil {
		t.Fatal(err)
	}
	if got := a.Append(n.Type, nil); !bytes.Equal(got, attribute) {
		t.Errorf("attribute\n%x came back as\n%x", attribute, got)
	}
	return n.Type
}

func list(items []string) string {
	if len(items) == 0 {
		return "-"
	}
	return strings.Join(items, ",")
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}
