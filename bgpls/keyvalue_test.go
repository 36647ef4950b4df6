package bgpls

import (
	"bytes"
	"encoding/hex"
	"testing"
)

func TestKeyValueOnTheWire(t *testing.T) {
	writer := NodeID{AS: 65001, RouterID: 0xc0000201}
	made := KeyValue(writer, "ntp")
	if got, want := hex.EncodeToString(made.Append(nil)), "fde8000f"+"00007ed9"+"0000fde9"+"c0000201"+"6e7470"; got != want {
		t.Errorf("encoded as %s, want %s", got, want)
	}
	for _, c := range []struct {
		name, wire, key string
		writer          NodeID
	}{
		{"ours", "fde8000f00007ed90000fde9c00002016e7470", "ntp", writer},
		{"of another enterprise", "fde8000f000000090000fde9c00002016e7470", "", NodeID{}},
		{"of another type", "fde9000f00007ed90000fde9c00002016e7470", "", NodeID{}},
		{"with no key", "fde8000c00007ed90000fde9c0000201", "", NodeID{}},
		{"empty", "fde80000", "", NodeID{}},
	} {
		wire, _ := hex.DecodeString(c.wire)
		n, err := ParseNLRI(wire)
		if err != nil || n.Check() != nil || !n.Incomplete || n.Key() != c.key || n.Local != c.writer || !bytes.Equal(n.Append(nil), wire) {
			t.Errorf("%s: parsed as %+v with key %q, %v", c.name, n, n.Key(), err)
		}
	}
}

// The type may be another enterprise's, whose attribute is not ours to judge.
func TestKeyValueStatusIsNeverAnError(t *testing.T) {
	for encoded, want := range map[string]Status{"04a0000101": StatusUnreachable, "04a00001ff": StatusUp, "04a000020101": StatusUp} {
		wire, _ := hex.DecodeString(encoded)
		a, err := ParseAttribute(KeyValueNLRI, wire)
		if err != nil || a.Check(KeyValueNLRI) != nil || a.Status != want || !bytes.Equal(a.Append(KeyValueNLRI, nil), wire) {
			t.Errorf("%s: parsed as %+v, %v", encoded, a, err)
		}
	}
}
