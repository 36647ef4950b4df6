package update

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
)

const (
	segmentSet            = 1
	segmentSequence       = 2
	segmentConfedSequence = 3
	segmentConfedSet      = 4

	maxSegmentLen = math.MaxUint8
	asTrans       = 23456 // stands in for a four-octet AS (RFC 6793)
)

// cutSegment splits a checked path whose AS numbers are width octets long.
func cutSegment[T octets](path T, width int) (kind byte, members, rest T) {
	end := 2 + width*int(path[1])
	return path[0], path[2:end], path[end:]
}

func readAS(b []byte, width int) uint32 {
	if width == 2 {
		return uint32(half(b))
	}
	return word(b)
}

// checkASPath follows RFC 7606 section 7.2 and RFC 7607. We are in no
// confederation, so its segments are an error (RFC 5065 section 5), except in
// AS4_PATH, where they are skipped (RFC 6793 section 6).
func checkASPath(path []byte, width int, skipConfederation bool) error {
	for len(path) > 0 {
		if len(path) < 2 || len(path) < 2+width*int(path[1]) {
			return errors.New("a segment runs past the end")
		}
		kind, members, rest := cutSegment(path, width)
		switch {
		case len(members) == 0:
			return errors.New("a segment is empty")
		case kind < segmentSet || kind > segmentConfedSet:
			return fmt.Errorf("segment type %d is unknown", kind)
		case kind >= segmentConfedSequence && !skipConfederation:
			return errors.New("it has a confederation segment, and we are in no confederation")
		}
		for ; len(members) > 0; members = members[width:] {
			if readAS(members, width) == 0 {
				return errors.New("it holds AS 0")
			}
		}
		path = rest
	}
	return nil
}

// countHops counts a set as one hop (RFC 4271 section 9.1.2.2).
func countHops(path []byte, width int) (hops int) {
	for len(path) > 0 {
		kind, members, rest := cutSegment(path, width)
		switch kind {
		case segmentSequence:
			hops += len(members) / width
		case segmentSet:
			hops++
		}
		path = rest
	}
	return hops
}

// appendLeadingHops adds the first hops of a checked path, in four-octet form.
func appendLeadingHops(dst, path []byte, width, hops int) []byte {
	for len(path) > 0 && hops > 0 {
		kind, members, rest := cutSegment(path, width)
		path = rest
		switch kind {
		case segmentSequence:
			members = members[:min(len(members), hops*width)]
			hops -= len(members) / width
		case segmentSet:
			hops--
		default:
			continue
		}
		dst = append(dst, kind, byte(len(members)/width))
		for ; len(members) > 0; members = members[width:] {
			dst = binary.BigEndian.AppendUint32(dst, readAS(members, width))
		}
	}
	return dst
}

func containsAS[T octets](path T, as uint32) bool {
	for len(path) > 0 {
		_, members, rest := cutSegment(path, 4)
		if containsWord(members, as) {
			return true
		}
		path = rest
	}
	return false
}

func needsFourOctets(path string) bool {
	for len(path) > 0 {
		_, members, rest := cutSegment(path, 4)
		for ; len(members) > 0; members = members[4:] {
			if word(members) > math.MaxUint16 {
				return true
			}
		}
		path = rest
	}
	return false
}

// appendASPath adds a stored path as the attribute with the given code, behind
// first unless that is 0, with AS numbers of width octets.
func appendASPath(dst []byte, code byte, path string, first uint32, width int) []byte {
	dst, start := openAttribute(dst, rules[code].flags, code)
	if first != 0 {
		var members string
		if len(path) > 0 && path[0] == segmentSequence && path[1] < maxSegmentLen {
			_, members, path = cutSegment(path, 4)
		}
		dst = appendAS(append(dst, segmentSequence, byte(1+len(members)/4)), first, width)
		dst = appendMembers(dst, members, width)
	}
	for len(path) > 0 {
		kind, members, rest := cutSegment(path, 4)
		dst = appendMembers(append(dst, kind, byte(len(members)/4)), members, width)
		path = rest
	}
	return closeAttribute(dst, start)
}

func appendMembers(dst []byte, members string, width int) []byte {
	if width == 4 {
		return append(dst, members...)
	}
	for ; len(members) > 0; members = members[4:] {
		dst = appendAS(dst, word(members), width)
	}
	return dst
}

func appendAS(dst []byte, as uint32, width int) []byte {
	if width == 4 {
		return binary.BigEndian.AppendUint32(dst, as)
	}
	if as > math.MaxUint16 {
		as = asTrans
	}
	return binary.BigEndian.AppendUint16(dst, uint16(as))
}

func (s *Session) asWidth() int {
	if s.TwoOctetAS {
		return 2
	}
	return 4
}
