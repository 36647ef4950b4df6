package update

import (
	"errors"
	"fmt"
)

// Message is a received UPDATE. Parse reuses it; its slices alias the body or
// the Message, and hold until the next Parse.
type Message struct {
	// Reach and Unreach are whole NLRI, each with its type and length. Apply
	// Unreach first (RFC 4271 section 4.3).
	Reach, Unreach [][]byte
	Attribute      []byte // the value of the BGP-LS attribute, not yet checked
	HasAttribute   bool
	Path           []byte // the bytes of a Path; empty without Reach or with TreatAsWithdraw

	Looped   bool // Reach has been here before; it replaces the peer's copy, but is not usable
	EndOfRIB bool

	TreatAsWithdraw error // why Reach must be taken as withdrawn
	Discarded       error // why an attribute was ignored; the rest holds

	seen, kept codeSet
	attributes [256]attribute[[]byte] // by code; valid where kept
	announces  bool                   // there is reachable NLRI, of whichever family
}

type codeSet [4]uint64

func (c *codeSet) add(code byte)      { c[code/64] |= 1 << (code % 64) }
func (c *codeSet) remove(code byte)   { c[code/64] &^= 1 << (code % 64) }
func (c *codeSet) has(code byte) bool { return c[code/64]&(1<<(code%64)) != 0 }

// Parse reads the body of an UPDATE, which follows the 19-octet header. NLRI of
// other families are ignored. An error is an *Error, and ends the session;
// milder faults (RFC 7606) are left in TreatAsWithdraw and Discarded.
func (m *Message) Parse(s *Session, body []byte) error {
	m.clear()
	if err := m.parse(s, body); err != nil {
		m.clear()
		return err
	}
	return nil
}

func (m *Message) clear() {
	m.Reach, m.Unreach, m.Path = m.Reach[:0], m.Unreach[:0], m.Path[:0]
	m.Attribute, m.HasAttribute, m.Looped, m.EndOfRIB = nil, false, false, false
	m.TreatAsWithdraw, m.Discarded = nil, nil
	m.seen, m.kept, m.announces = codeSet{}, codeSet{}, false
}

func (m *Message) parse(s *Session, body []byte) *Error {
	if len(body) < 4 || len(body) < 4+half(body) {
		return resetError(subcodeAttributeList, nil, "the withdrawn routes run past the end")
	}
	start := 4 + half(body)
	end := start + half(body[start-2:])
	if end > len(body) {
		return resetError(subcodeAttributeList, nil, "the path attributes run past the end")
	}
	m.announces = end < len(body)
	if err := m.readAttributes(s, body[start:end]); err != nil {
		return err
	}
	if m.TreatAsWithdraw != nil && !m.announces {
		// The fault may have hidden the NLRI (RFC 7606 section 5.2).
		return resetError(subcodeAttributeList, nil, "%v, and no NLRI can be found to withdraw", m.TreatAsWithdraw)
	}
	if len(m.Reach) == 0 {
		var alone codeSet
		alone.add(attrUnreach)
		m.EndOfRIB = m.seen == alone && m.kept == alone && len(m.Unreach) == 0 && start == 4 && !m.announces
		return nil
	}
	for _, code := range [...]byte{attrOrigin, attrASPath} {
		if !m.seen.has(code) {
			m.withdraw(fmt.Errorf("%s is missing", nameOf(code)))
		}
	}
	m.Attribute, m.HasAttribute = m.value(attrLinkState), m.kept.has(attrLinkState)
	if m.TreatAsWithdraw == nil {
		m.buildPath(s)
	}
	return nil
}

func (m *Message) readAttributes(s *Session, list []byte) *Error {
	for len(list) > 0 {
		a, rest, ok := cutAttribute(list)
		if !ok {
			if len(list) > 1 && multiprotocol(list[1]) {
				return resetError(subcodeAttributeList, nil, "%s runs past the end of the path attributes", nameOf(list[1]))
			}
			m.withdraw(errors.New("an attribute runs past the end of the path attributes"))
			return nil
		}
		whole := list[:len(list)-len(rest)]
		list = rest
		switch {
		case m.seen.has(a.code) && multiprotocol(a.code):
			return resetError(subcodeAttributeList, nil, "%s is repeated", nameOf(a.code))
		case m.seen.has(a.code):
			m.discard(a.code, "is repeated")
		case multiprotocol(a.code):
			if err := m.readMultiprotocol(s, a, whole); err != nil {
				return err
			}
		case rules[a.code].flags == 0 && a.flags&flagOptional == 0:
			return resetError(subcodeUnknownWellKnown, whole, "%s is unknown, but not marked optional", nameOf(a.code))
		case m.accept(s, a):
			m.attributes[a.code] = a
			m.kept.add(a.code)
		}
		m.seen.add(a.code)
	}
	return nil
}

func multiprotocol(code byte) bool { return code == attrReach || code == attrUnreach }

func (m *Message) readMultiprotocol(s *Session, a attribute[[]byte], whole []byte) *Error {
	if a.flags&optionalTransitive != flagOptional {
		return resetError(subcodeFlags, whole, "%s has flags %#02x", nameOf(a.code), a.flags)
	}
	start := familyLen
	if a.code == attrReach {
		start += 2 // the next hop's length, and the reserved octet
		if len(a.value) >= start {
			start += int(a.value[familyLen])
		}
		m.announces = m.announces || len(a.value) > start
	}
	if len(a.value) < start {
		return resetError(subcodeOptionalAttribute, whole, "%s is cut short", nameOf(a.code))
	}
	if !s.ownsFamily(a.value) {
		return nil
	}
	list := &m.Unreach
	if a.code == attrReach {
		list = &m.Reach
		if size := a.value[familyLen]; size != 4 && size != 16 && size != 32 {
			return resetError(subcodeOptionalAttribute, whole, "the next hop is %d octets long, not 4, 16 or 32", size)
		}
	}
	for nlris := a.value[start:]; len(nlris) > 0; {
		if len(nlris) < 4 || len(nlris) < 4+half(nlris[2:]) {
			err := resetError(subcodeOptionalAttribute, whole, "an NLRI runs past the end of %s", nameOf(a.code))
			err.FamilyOnly = true
			return err
		}
		end := 4 + half(nlris[2:])
		*list, nlris = append(*list, nlris[:end:end]), nlris[end:]
	}
	m.kept.add(a.code)
	return nil
}

// accept reports whether an attribute is of use, and notes any fault in it.
func (m *Message) accept(s *Session, a attribute[[]byte]) bool {
	rule, size := &rules[a.code], len(a.value)
	switch {
	case rule.flags == 0:
		return a.flags&flagTransitive != 0
	case rule.internalOnly && !s.Internal():
		m.discard(a.code, "came from another AS")
	case a.code == attrAS4Path || a.code == attrAS4Aggregator:
		return m.acceptAS4(s, a)
	case a.flags&optionalTransitive != rule.flags:
		m.withdraw(fmt.Errorf("%s has flags %#02x", rule.name, a.flags))
	case rule.size != 0 && size != rule.size:
		m.withdraw(fmt.Errorf("%s is %d octets long, not %d", rule.name, size, rule.size))
	case rule.unit != 0 && (size == 0 || size%rule.unit != 0):
		m.withdraw(fmt.Errorf("%s is %d octets long, not a positive multiple of %d", rule.name, size, rule.unit))
	case a.code == attrOrigin && a.value[0] > originIncomplete:
		m.withdraw(fmt.Errorf("ORIGIN %d is undefined", a.value[0]))
	case a.code == attrAtomicAggregate && size != 0, a.code == attrAggregator && !validAggregator(a.value, s.asWidth()):
		m.discard(a.code, "is malformed")
	case a.code == attrASPath:
		err := checkASPath(a.value, s.asWidth(), false)
		if err != nil {
			m.withdraw(fmt.Errorf("AS_PATH is malformed: %w", err))
		}
		return err == nil
	default:
		return true
	}
	return false
}

// acceptAS4 follows RFC 6793 section 6, where no fault costs more than the attribute.
func (m *Message) acceptAS4(s *Session, a attribute[[]byte]) bool {
	switch {
	case !s.TwoOctetAS:
		m.discard(a.code, "came from a peer with four-octet AS numbers")
	case a.flags&optionalTransitive != optionalTransitive,
		a.code == attrAS4Path && checkASPath(a.value, 4, true) != nil,
		a.code == attrAS4Aggregator && !validAggregator(a.value, 4):
		m.discard(a.code, "is malformed")
	default:
		return true
	}
	return false
}

func validAggregator(value []byte, width int) bool {
	return len(value) == width+4 && readAS(value, width) != 0
}

func (m *Message) withdraw(cause error) {
	if m.TreatAsWithdraw == nil {
		m.TreatAsWithdraw = cause
	}
}

func (m *Message) discard(code byte, cause string) {
	if m.Discarded == nil {
		m.Discarded = fmt.Errorf("%s %s", nameOf(code), cause)
	}
}

// value returns that of an accepted attribute, or nil.
func (m *Message) value(code byte) []byte {
	if !m.kept.has(code) {
		return nil
	}
	return m.attributes[code].value
}

func nameOf(code byte) string {
	if name := rules[code].name; name != "" {
		return name
	}
	return fmt.Sprintf("attribute %d", code)
}
