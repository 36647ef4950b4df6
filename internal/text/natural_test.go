package text

import (
	"cmp"
	"testing"
)

func TestNaturalOrdersNumbersByValue(t *testing.T) {
	ordered := []string{"", "eth", "eth01", "eth1", "eth1.5", "eth1.10", "eth2", "eth10", "eth99999999999999999999999", "etha", "leaf1"}
	for i, a := range ordered {
		for j, b := range ordered {
			if got := Natural(a, b); got != cmp.Compare(i, j) {
				t.Errorf("Natural(%q, %q) = %d", a, b, got)
			}
		}
	}
}
