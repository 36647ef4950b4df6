package explain

import (
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/bgpspf/bgpspf/spf"
)

// A nodeSet has a bit for each node of one fabric.
type nodeSet []uint64

func (f *fabric) newSet() nodeSet { return make(nodeSet, (f.size()+63)/64) }

func (s nodeSet) add(n spf.Node)      { s[n/64] |= 1 << (n % 64) }
func (s nodeSet) remove(n spf.Node)   { s[n/64] &^= 1 << (n % 64) }
func (s nodeSet) has(n spf.Node) bool { return s[n/64]&(1<<(n%64)) != 0 }

func (s nodeSet) empty() bool {
	return !slices.ContainsFunc(s, func(word uint64) bool { return word != 0 })
}

func countBits(words []uint64) (n int) {
	for _, word := range words {
		n += bits.OnesCount64(word)
	}
	return n
}

func (s nodeSet) addAll(other nodeSet) {
	for i, word := range other {
		s[i] |= word
	}
}

func (s nodeSet) removeAll(other nodeSet) {
	for i, word := range other {
		s[i] &^= word
	}
}

func (s nodeSet) members() []spf.Node {
	var nodes []spf.Node
	for i, word := range s {
		for ; word != 0; word &= word - 1 {
			nodes = append(nodes, spf.Node(i*64+bits.TrailingZeros64(word)))
		}
	}
	return nodes
}

func (s nodeSet) key() string {
	key := make([]byte, 0, 8*len(s))
	for _, word := range s {
		key = binary.BigEndian.AppendUint64(key, word)
	}
	return string(key)
}
