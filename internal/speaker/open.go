package speaker

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/osrg/gobgp/v3/pkg/apiutil"
	"github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"github.com/bgpspf/bgpspf/bgpls"
	"github.com/bgpspf/bgpspf/internal/text"
)

const (
	openFixedSize      = 9   // version, AS, hold time, BGP identifier
	maxCapabilityBytes = 253 // what fits one optional parameter
	maxHostName        = 64

	capabilityExtendedMessage bgp.BGPCapabilityCode = 6

	// RFC 4724 section 3.
	restartStateFlag    = 0x8000
	restartTimeMask     = 0x0fff
	forwardingStateFlag = 0x80
)

type capability struct {
	code  bgp.BGPCapabilityCode
	value []byte
}

func (c capability) bytes() []byte {
	return append([]byte{byte(c.code), byte(len(c.value))}, c.value...)
}

// open is an OPEN message.
type open struct {
	fixed        [openFixedSize]byte
	capabilities []capability
}

// parseOpen reads an OPEN that frame has passed, in the form of RFC 4271 or of
// RFC 9072. The result shares nothing with the message.
func parseOpen(message []byte) (*open, *notification) {
	malformed := &notification{code: bgp.BGP_ERROR_OPEN_MESSAGE_ERROR, reason: "the lengths of its parameters do not add up"}
	body := bytes.Clone(message[headerSize:])
	o := &open{fixed: [openFixedSize]byte(body)}
	length, rest, head := int(body[openFixedSize]), body[openFixedSize+1:], 2
	if length != 0 && len(rest) >= 3 && rest[0] == 255 {
		length, rest, head = int(binary.BigEndian.Uint16(rest[1:])), rest[3:], 3
	}
	if length != len(rest) {
		return nil, malformed
	}
	for len(rest) > 0 {
		if len(rest) < head {
			return nil, malformed
		}
		size := int(rest[head-1])
		if head == 3 {
			size |= int(rest[1]) << 8
		}
		if head+size > len(rest) {
			return nil, malformed
		}
		if rest[0] != bgp.BGP_OPT_CAPABILITY {
			return nil, &notification{code: bgp.BGP_ERROR_OPEN_MESSAGE_ERROR, subcode: bgp.BGP_ERROR_SUB_UNSUPPORTED_OPTIONAL_PARAMETER}
		}
		for list := rest[head : head+size]; len(list) > 0; {
			if len(list) < 2 || 2+int(list[1]) > len(list) {
				return nil, malformed
			}
			end := 2 + int(list[1])
			o.capabilities = append(o.capabilities, capability{bgp.BGPCapabilityCode(list[0]), list[2:end]})
			list = list[end:]
		}
		rest = rest[head+size:]
	}
	return o, nil
}

func (o *open) message() ([]byte, error) {
	var list []byte
	for _, c := range o.capabilities {
		list = append(list, c.bytes()...)
	}
	if len(list) > maxCapabilityBytes {
		return nil, errors.New("too many capabilities for one OPEN: use fewer families")
	}
	body := slices.Concat(o.fixed[:], []byte{0})
	if len(list) > 0 {
		body = slices.Concat(o.fixed[:], []byte{byte(len(list) + 2), bgp.BGP_OPT_CAPABILITY, byte(len(list))}, list)
	}
	return newMessage(bgp.BGP_MSG_OPEN, body), nil
}

func (o *open) find(code bgp.BGPCapabilityCode) ([]byte, bool) {
	for _, c := range slices.Backward(o.capabilities) {
		if c.code == code {
			return c.value, true
		}
	}
	return nil, false
}

func (o *open) has(code bgp.BGPCapabilityCode) bool {
	_, found := o.find(code)
	return found
}

func (c capability) offers(f family) bool {
	return c.code == bgp.BGP_CAP_MULTIPROTOCOL && len(c.value) == 4 && paddedFamily(c.value) == f
}

func (o *open) offers(f family) bool {
	return slices.ContainsFunc(o.capabilities, func(c capability) bool { return c.offers(f) })
}

func (o *open) fourOctetAS() (uint32, bool) {
	if value, _ := o.find(bgp.BGP_CAP_FOUR_OCTET_AS_NUMBER); len(value) == 4 {
		return binary.BigEndian.Uint32(value), true
	}
	return 0, false
}

func (o *open) id() bgpls.NodeID {
	as, found := o.fourOctetAS()
	if !found {
		as = uint32(binary.BigEndian.Uint16(o.fixed[1:]))
	}
	return bgpls.NodeID{AS: as, RouterID: bgpls.RouterID(binary.BigEndian.Uint32(o.fixed[5:]))}
}

func (o *open) holdTime() time.Duration {
	return time.Duration(binary.BigEndian.Uint16(o.fixed[3:])) * time.Second
}

func (o *open) hostName() string {
	value, _ := o.find(bgp.BGP_CAP_FQDN)
	if len(value) == 0 || 1+int(value[0]) > len(value) {
		return ""
	}
	return text.Clean(string(value[1 : 1+int(value[0])]))
}

// restart reads the graceful restart capability as it applies to BGP-LS-SPF.
func (o *open) restart() (limit time.Duration, restarting bool) {
	value, _ := o.find(bgp.BGP_CAP_GRACEFUL_RESTART)
	if len(value) < 2 {
		return 0, false
	}
	head := binary.BigEndian.Uint16(value)
	for entry := range slices.Chunk(value[2:], 4) {
		if len(entry) == 4 && family(entry) == familySPF {
			limit = time.Duration(head&restartTimeMask) * time.Second
		}
	}
	return limit, head&restartStateFlag != 0
}

// experimentalCapability is a code for experimental use (RFC 8810), so the value says whose it is.
const experimentalCapability = 239

// viewCapability asks for a default view before any UPDATE is sent.
var viewCapability = capability{experimentalCapability, []byte("bgpspf-view")}

func (o *open) wantsView() bool { return o.holds(viewCapability) }

func (o *open) holds(wanted capability) bool {
	return slices.ContainsFunc(o.capabilities, func(c capability) bool {
		return c.code == wanted.code && bytes.Equal(c.value, wanted.value)
	})
}

// forGoBGP returns the peer's OPEN without the capabilities that GoBGP cannot
// digest, and within the size that it can read.
func (o *open) forGoBGP() []byte {
	var parameters []byte
	// Each gets a parameter of its own: GoBGP reads a host name capability on to
	// the end of the parameter.
	keep := func(c capability) {
		if c, ok := c.digested(); ok && len(parameters)+4+len(c.value) <= math.MaxUint8 {
			parameters = slices.Concat(parameters, []byte{bgp.BGP_OPT_CAPABILITY, byte(2 + len(c.value))}, c.bytes())
		}
	}
	// GoBGP must check the very AS that we report, so it gets that one alone.
	if as, found := o.fourOctetAS(); found {
		keep(capability{bgp.BGP_CAP_FOUR_OCTET_AS_NUMBER, binary.BigEndian.AppendUint32(nil, as)})
	}
	// The families go before the rest, in case not everything fits.
	for _, isFamily := range []bool{true, false} {
		for _, c := range o.capabilities {
			if c.code != bgp.BGP_CAP_FOUR_OCTET_AS_NUMBER && (c.code == bgp.BGP_CAP_MULTIPROTOCOL) == isFamily {
				keep(c)
			}
		}
	}
	return newMessage(bgp.BGP_MSG_OPEN, slices.Concat(o.fixed[:], []byte{byte(len(parameters))}, parameters))
}

// digested returns the capability as GoBGP itself would write it, having taken
// it through the steps that GoBGP takes when it lists a peer. A failure there
// would be a panic on the Serve goroutine.
func (c capability) digested() (_ capability, ok bool) {
	defer func() { ok = recover() == nil && ok }()
	encoded := c.bytes()
	var previous []byte
	for range 2 {
		decoded, err := bgp.DecodeCapability(slices.Clip(encoded))
		if err == nil {
			_, err = apiutil.MarshalCapability(decoded)
		}
		if err == nil {
			previous = bytes.Clone(encoded)
			encoded, err = decoded.Serialize()
		}
		if err != nil {
			return c, false
		}
	}
	return capability{c.code, encoded[2:]}, bytes.Equal(encoded, previous) && int(encoded[1]) == len(encoded)-2
}

// offer is what we add to the OPEN that GoBGP writes.
type offer struct {
	families
	name           string
	graceTime      time.Duration
	restarting     bool
	keptForwarding bool
	wantsView      bool
}

// extended reports whether we take long messages. GoBGP does not, so they are
// safe only where it gets no UPDATEs.
func (f offer) extended() bool { return f.spf && !f.gobgp }

// rewrite turns GoBGP's OPEN into ours.
func (f offer) rewrite(o *open) {
	var list []capability
	for _, c := range o.capabilities {
		switch {
		case c.code == bgp.BGP_CAP_FQDN, c.code == bgp.BGP_CAP_SOFT_VERSION:
			continue
		case c.offers(familyLS) && f.tapped() && !f.ls:
			continue // only a stand-in for BGP-LS-SPF, which GoBGP does not know
		case c.code == bgp.BGP_CAP_EXTENDED_NEXTHOP:
			if c.value = withoutLinkState(c.value); len(c.value) == 0 {
				continue
			}
		}
		list = append(list, c)
	}
	if f.spf {
		list = append(list, capability{bgp.BGP_CAP_MULTIPROTOCOL, familySPF.padded()}, rekeyCapability)
	}
	if f.spf && f.wantsView {
		list = append(list, viewCapability)
	}
	if f.extended() {
		list = append(list, capability{code: capabilityExtendedMessage})
	}
	if f.spf && f.graceTime > 0 {
		list = append(list, f.gracefulRestart())
	}
	if name := f.name[:min(len(f.name), maxHostName)]; name != "" {
		hostName := capability{bgp.BGP_CAP_FQDN, slices.Concat([]byte{byte(len(name))}, []byte(name), []byte{0})}
		o.capabilities = slices.Concat(list, []capability{hostName})
		if _, err := o.message(); err == nil {
			return
		}
	}
	o.capabilities = list
}

func (f offer) gracefulRestart() capability {
	head := uint16(min((f.graceTime+time.Second-1)/time.Second, restartTimeMask))
	if f.restarting {
		head |= restartStateFlag
	}
	var flags byte
	if f.keptForwarding {
		flags = forwardingStateFlag
	}
	return capability{bgp.BGP_CAP_GRACEFUL_RESTART, slices.Concat(binary.BigEndian.AppendUint16(nil, head), familySPF[:], []byte{flags})}
}

// withoutLinkState drops BGP-LS from an extended next hop capability, which
// RFC 8950 defines for IPv4 families only.
func withoutLinkState(value []byte) []byte {
	var kept []byte
	for entry := range slices.Chunk(value, 6) {
		if !bytes.HasPrefix(entry, familyLS[:2]) {
			kept = append(kept, entry...)
		}
	}
	return kept
}
