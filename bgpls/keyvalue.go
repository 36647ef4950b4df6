package bgpls

import "encoding/binary"

// KeyValueNLRI is the private-use type (RFC 9552 section 5.4) under which
// bgpspf carries a value. After the enterprise number come the writer's AS and
// router ID, four octets each, and then the key. Other enterprises may use the
// same type, so only Key tells whether an NLRI is such a one.
const KeyValueNLRI NLRIType = 65000

// Enterprise marks bgpspf's private-use NLRI and TLVs. RFC 5612 sets it aside
// for documentation.
const Enterprise = 32473

const keyAt = 4 + 4 + 4 // past the enterprise number and the writer

// KeyValue returns the NLRI of a writer's value for a key, which must not be
// empty. It is Incomplete, as it takes no part in SPF.
func KeyValue(writer NodeID, key string) NLRI {
	return NLRI{Type: KeyValueNLRI, Local: writer, Incomplete: true, form: &nlriForm{key: key}}
}

// Key returns the key of an NLRI such as KeyValue makes, and "" for any other.
func (n *NLRI) Key() string { return n.shape().key }

func parseKeyValue(whole TLV) (NLRI, bool) {
	b := whole.Value
	if NLRIType(whole.Type) != KeyValueNLRI || len(b) <= keyAt || binary.BigEndian.Uint32(b) != Enterprise {
		return NLRI{}, false
	}
	writer := NodeID{AS: binary.BigEndian.Uint32(b[4:]), RouterID: RouterID(binary.BigEndian.Uint32(b[8:]))}
	return KeyValue(writer, string(b[keyAt:])), true
}

func (n *NLRI) appendKeyValue(dst []byte) []byte {
	for _, word := range [...]uint32{Enterprise, n.Local.AS, uint32(n.Local.RouterID)} {
		dst = binary.BigEndian.AppendUint32(dst, word)
	}
	return append(dst, n.Key()...)
}
