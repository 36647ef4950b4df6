package kv

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/text"
)

// The limits are not settings, since a value that one node takes and the next
// refuses would split the fabric's view. The largest value leaves room for a
// path of 500 hops in an UPDATE of 4,096 octets.
const (
	MaxKeyBytes   = 128
	MaxValueBytes = 1024
	MaxPerWriter  = 1024
	MaxInFabric   = 32768
)

// ErrFull is wrapped by the error of a write that would pass a limit on count.
var ErrFull = errors.New("no room for another value")

// valueTLV is the private-use TLV that holds the scope, the level and the data.
const (
	valueTLV = 65040
	dataAt   = 2
)

// Scope says where a value counts.
type Scope uint8

// The scopes, as on the wire.
const (
	Fabric Scope = iota
	South        // on its writer, and wherever links lead from there that each go down
)

// Level is a writer's height in the fabric. Between its two constants it is the tier plus one.
type Level uint8

// The levels that are no tier.
const (
	NoTier     Level = 0
	Controller Level = 255 // a node with no fabric ports, above all tiers
)

// LevelOf returns the level of a tier, where leaves are tier 0.
func LevelOf(tier int) Level { return Level(min(tier+1, int(Controller)-1)) }

// Tier returns the tier of a level, if it is one.
func (l Level) Tier() (tier int, known bool) { return int(l) - 1, l != NoTier && l != Controller }

// Value is what one writer says under one key.
type Value struct {
	Key    string
	Data   []byte
	Scope  Scope
	Writer bgpls.NodeID
	Level  Level
}

// CheckKey accepts printable text of at most MaxKeyBytes.
func CheckKey(key string) error {
	switch {
	case key == "":
		return errors.New("the key is empty")
	case len(key) > MaxKeyBytes:
		return fmt.Errorf("the key has %d bytes, and the limit is %d", len(key), MaxKeyBytes)
	case text.Clean(key) != key:
		return fmt.Errorf("the key %s is not printable UTF-8", text.Quote(key))
	}
	return nil
}

// Check applies the limits on size.
func (v *Value) Check() error {
	switch {
	case len(v.Data) > MaxValueBytes:
		return fmt.Errorf("the value has %d bytes, and the limit is %d", len(v.Data), MaxValueBytes)
	case v.Scope > South:
		return fmt.Errorf("scope %d is not known", v.Scope)
	}
	return CheckKey(v.Key)
}

// NLRI returns the NLRI that carries a value.
func (v *Value) NLRI() *bgpls.NLRI {
	nlri := bgpls.KeyValue(v.Writer, v.Key)
	return &nlri
}

// Attribute returns the attribute that goes with NLRI, but for its sequence number.
func (v *Value) Attribute() *bgpls.Attribute {
	data := append([]byte{byte(v.Scope), byte(v.Level)}, v.Data...)
	return &bgpls.Attribute{Private: []bgpls.PrivateTLV{{Type: valueTLV, Enterprise: bgpls.Enterprise, Data: data}}}
}

// Decode reads a value, whose Data then points into the attribute. It does not
// look at the status. The attribute may be nil.
func Decode(nlri *bgpls.NLRI, attribute *bgpls.Attribute) (*Value, error) {
	data := payload(attribute)
	if data == nil {
		return nil, errors.New("it carries no value")
	}
	v := &Value{Key: nlri.Key(), Writer: nlri.Local, Scope: Scope(data[0]), Level: Level(data[1]), Data: data[dataAt:]}
	if err := v.Check(); err != nil {
		return nil, err
	}
	return v, nil
}

// SourceOf is Decode for the Source alone. What carries no value counts as one
// for the whole fabric.
func SourceOf(writer bgpls.NodeID, attribute *bgpls.Attribute) Source {
	if data := payload(attribute); data != nil {
		return Source{writer, Scope(data[0]), Level(data[1]) == Controller}
	}
	return Source{Writer: writer}
}

func payload(attribute *bgpls.Attribute) []byte {
	if attribute == nil {
		return nil
	}
	for _, tlv := range attribute.Private {
		if tlv.Type == valueTLV && tlv.Enterprise == bgpls.Enterprise && len(tlv.Data) >= dataAt {
			return tlv.Data
		}
	}
	return nil
}

// byRank puts first the highest level, then the highest router ID, then the highest AS.
func byRank(a, b *Value) int {
	return cmp.Or(cmp.Compare(b.Level, a.Level), b.Writer.Compare(a.Writer))
}
