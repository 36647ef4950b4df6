package fabrickey

import (
	"crypto/hmac"
	"crypto/sha1" //nolint:gosec // only its size: RFC 5880 has no stronger hash
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"slices"
)

// ID names a key in packets and to operators. It is derived from the key, so
// it is the same on every node.
type ID uint32

// None is the ID of the zero Key, which signs nothing.
const None ID = 0

func (id ID) String() string {
	if id == None {
		return noneWord
	}
	return fmt.Sprintf("%08x", uint32(id))
}

// Key is one line of the key file.
type Key struct {
	id ID
	// A function, because package fmt would follow a pointer or a slice.
	derive func(use string) []byte
	hello  func() []byte
}

func newKey(secret []byte) Key {
	master := sum([]byte("bgpspf fabric key 1"), secret)
	derive := func(use string) []byte { return sum(master, []byte(use)) }
	hello := derive("hello")
	return Key{id: max(ID(binary.BigEndian.Uint32(derive("id"))), 1), derive: derive, hello: func() []byte { return hello }}
}

func sum(key []byte, parts ...[]byte) []byte {
	mac := hmac.New(sha256.New, key)
	for _, part := range parts {
		mac.Write(part)
	}
	return mac.Sum(nil)
}

// ID returns the key's name.
func (k Key) ID() ID { return k.id }

func (k Key) String() string { return k.id.String() }

// TagSize is the length of a hello's signature.
const TagSize = 16

// HelloTag signs the parts of a hello. It is not for the zero Key.
func (k Key) HelloTag(parts ...[]byte) []byte { return sum(k.hello(), parts...)[:TagSize] }

// End is one end of a link, for as long as its daemon runs.
type End struct {
	Instance uint64
	LinkID   uint32
}

// BFD returns the key for the packets from one end to the other. It is not for the zero Key.
func (k Key) BFD(from, to End) [sha1.Size]byte {
	return [sha1.Size]byte(k.derive(fmt.Sprintf("bfd %d %d %d %d", from.Instance, from.LinkID, to.Instance, to.LinkID)))
}

// TCP returns the TCP MD5 key; empty for the zero Key.
func (k Key) TCP() string {
	if k.id == None {
		return ""
	}
	return hex.EncodeToString(k.derive("tcp-md5"))
}

// MaxKeys is how many keys a Ring holds.
const MaxKeys = 4

// Ring is the keys of a node. The first signs, and all are accepted. The zero
// Ring is that of a node with no key file: it holds the zero Key alone.
type Ring struct{ keys []Key }

var noKeys = []Key{{}}

// All returns the keys in order. The list must not be modified.
func (r Ring) All() []Key {
	if len(r.keys) == 0 {
		return noKeys
	}
	return r.keys
}

// Signer returns the first key.
func (r Ring) Signer() Key { return r.All()[0] }

// Find returns the key with an ID.
func (r Ring) Find(id ID) (Key, bool) {
	for _, key := range r.All() {
		if key.id == id {
			return key, true
		}
	}
	return Key{}, false
}

// Accepts reports whether the Ring holds a key.
func (r Ring) Accepts(id ID) bool {
	_, found := r.Find(id)
	return found
}

// Equal reports whether two Rings hold the same keys in the same order.
func (r Ring) Equal(other Ring) bool {
	return slices.EqualFunc(r.All(), other.All(), func(a, b Key) bool { return a.id == b.id })
}

// Names returns the IDs in order, or nothing if there is no key file.
func (r Ring) Names() []string {
	var names []string
	for _, key := range r.keys {
		names = append(names, key.String())
	}
	return names
}
