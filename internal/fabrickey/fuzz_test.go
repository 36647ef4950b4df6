package fabrickey

import (
	"strings"
	"testing"

	"github.com/bgpspf/bgpspf/internal/testenv"
)

func FuzzKeyFile(f *testing.F) {
	const secret = "s3cr3t-0123456789-0123456789"
	f.Add("# ours\r\n", "\n none\n")
	f.Fuzz(func(t *testing.T, before, after string) {
		testenv.LimitAllocation(t, len(before)+len(after))
		ring, err := Parse("f", []byte(before+secret+after))
		if err != nil && strings.Contains(err.Error(), secret[:6]) {
			t.Fatalf("the key is in %q", err)
		}
		if (len(ring.keys) == 0) != (err != nil) || len(ring.keys) > MaxKeys {
			t.Fatalf("%d keys, and %v", len(ring.keys), err)
		}
	})
}
