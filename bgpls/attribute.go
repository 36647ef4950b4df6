package bgpls

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
)

// MaxNameLen is the most octets of a name that an attribute carries.
const MaxNameLen = 255

const (
	smallMetricMask = 1<<6 - 1 // a one-octet metric has six bits (RFC 9552 section 5.3.2.4)
	maxWideMetric   = 1<<24 - 1
)

// Attribute is the value of the BGP-LS attribute, path attribute 29. A field
// that does not apply to the type of NLRI is neither read nor written.
type Attribute struct {
	Sequence    uint64
	HasSequence bool
	Status      Status // StatusUp also for a value that is not assigned
	Name        string // nodes and links; as received, so it may hold any bytes

	Metric    uint32 // links and prefixes
	HasMetric bool

	// Families are those named here rather than in the link's NLRI.
	Families  Families
	Bandwidth float32  // links; bytes per second, 0 if unknown
	SRLGs     []uint32 // links
	Tags      []uint32 // prefixes
	Private   []PrivateTLV

	form *attributeForm // nil when the fields say everything
}

// PrivateTLV is a TLV of the private-use range (RFC 9552 section 5.4).
type PrivateTLV struct {
	Type       uint16 // 65000 or more
	Enterprise uint32
	Data       []byte
}

// attributeForm is how a received attribute departs from what its fields alone
// would give. Copies of the attribute share it, so it is never changed.
type attributeForm struct {
	layout         layout
	metricLen      int  // of a link metric shorter than 4 octets; else 0
	spareBits      byte // of a one-octet metric
	reservedStatus bool
	reservedFamily bool
}

var regularAttribute attributeForm

func (a *Attribute) shape() *attributeForm {
	if a.form == nil {
		return &regularAttribute
	}
	return a.form
}

// Append adds the attribute's TLVs to dst, without a path attribute header. A
// name is cut to MaxNameLen.
func (a *Attribute) Append(t NLRIType, dst []byte) []byte {
	form := a.shape()
	start := len(dst)
	switch t {
	case NodeNLRI:
		dst = appendName(dst, tlvNodeName, a.Name)
	case LinkNLRI:
		if a.Bandwidth != 0 {
			dst = appendWords(dst, tlvBandwidth, math.Float32bits(a.Bandwidth))
		}
		if a.HasMetric {
			dst = form.appendLinkMetric(dst, a.Metric)
		}
		dst = appendName(appendWords(dst, tlvSRLGs, a.SRLGs...), tlvLinkName, a.Name)
	case IPv4PrefixNLRI, IPv6PrefixNLRI:
		dst = appendWords(dst, tlvTags, a.Tags...)
		if a.HasMetric {
			dst = appendWords(dst, tlvPrefixMetric, a.Metric)
		}
	}
	if a.HasSequence {
		dst = binary.BigEndian.AppendUint64(appendHeader(dst, tlvSequence, 8), a.Sequence)
	}
	if a.Status != StatusUp {
		dst = append(appendHeader(dst, tlvStatus, 1), byte(a.Status))
	}
	if t == LinkNLRI {
		dst = a.Families.appendTLVs(dst)
	}
	return form.layout.arrange(appendPrivate(dst, a.Private), start, false)
}

func appendName(dst []byte, code uint16, name string) []byte {
	if name == "" {
		return dst
	}
	name = name[:min(len(name), MaxNameLen)]
	return append(appendHeader(dst, code, len(name)), name...)
}

// appendLinkMetric keeps the length that the metric came with while it fits.
func (f *attributeForm) appendLinkMetric(dst []byte, metric uint32) []byte {
	switch {
	case f.metricLen == 1 && metric <= smallMetricMask:
		return append(appendHeader(dst, tlvLinkMetric, 1), f.spareBits|byte(metric))
	case f.metricLen == 2 && metric <= math.MaxUint16:
		return append(appendHeader(dst, tlvLinkMetric, 2), byte(metric>>8), byte(metric))
	case f.metricLen == 3 && metric <= maxWideMetric:
		return append(appendHeader(dst, tlvLinkMetric, 3), byte(metric>>16), byte(metric>>8), byte(metric))
	}
	return appendWords(dst, tlvLinkMetric, metric)
}

func appendPrivate(dst []byte, private []PrivateTLV) []byte {
	byType := func(a, b PrivateTLV) int { return cmp.Compare(a.Type, b.Type) }
	if !slices.IsSortedFunc(private, byType) {
		private = slices.Clone(private)
		slices.SortStableFunc(private, byType)
	}
	for _, tlv := range private {
		dst = binary.BigEndian.AppendUint32(appendHeader(dst, tlv.Type, 4+len(tlv.Data)), tlv.Enterprise)
		dst = append(dst, tlv.Data...)
	}
	return dst
}

// Check applies the rules of RFC 9815 section 7.1 that go beyond syntax. A
// prefix without a metric passes: it is flooded, but takes no part in SPF. So
// does whatever comes with an NLRI of unknown type.
func (a *Attribute) Check(t NLRIType) error {
	var err error
	switch form := a.shape(); {
	case !t.known():
		return nil
	case !a.HasSequence:
		err = errors.New("the sequence number (TLV 1181) is missing")
	case t == LinkNLRI && !a.HasMetric:
		err = errors.New("the metric (TLV 1095) is missing")
	case a.Status == StatusUp && form.reservedStatus, a.Status == math.MaxUint8:
		err = errors.New("the SPF status (TLV 1184) has a reserved value")
	case form.reservedFamily:
		err = errReservedFamily
	default:
		return nil
	}
	return fmt.Errorf("%v attribute: %w", t, err)
}

// Unknown returns the received TLVs that no field stands for, in their order.
func (a *Attribute) Unknown() []TLV { return a.shape().layout.foreignTLVs() }

// AddUnknown adds a TLV that no field stands for, unless there is one of its type.
func (a *Attribute) AddUnknown(tlv TLV) {
	form := *a.shape()
	form.layout = form.layout.with(tlv)
	a.form = &form
}

// ShortenMetric makes a link's metric three octets long, the most that plain
// BGP-LS allows (RFC 9552 section 5.3.2.4). A larger one becomes 2^24-1.
func (a *Attribute) ShortenMetric() {
	form := *a.shape()
	form.metricLen = 3
	a.form, a.Metric = &form, min(a.Metric, maxWideMetric)
}

// SequenceOffset returns where the eight octets of the sequence number start
// in an encoded attribute, or -1 if it has none that is well formed.
func SequenceOffset(attribute []byte) int {
	for tlv, rest, ok := cutTLV(attribute); ok; tlv, rest, ok = cutTLV(rest) {
		if tlv.Type != tlvSequence {
			continue
		}
		if len(tlv.Value) != 8 {
			break
		}
		return len(attribute) - len(rest) - 8
	}
	return -1
}
