package text

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
)

// ParseAS reads an AS number, plain or dotted (RFC 5396).
func ParseAS(s string) (uint32, error) {
	digits := strings.TrimPrefix(strings.ToLower(strings.TrimSpace(s)), "as")
	if high, low, dotted := strings.Cut(digits, "."); dotted {
		h, highErr := strconv.ParseUint(high, 10, 16)
		l, lowErr := strconv.ParseUint(low, 10, 16)
		switch {
		case highErr != nil || lowErr != nil:
			return 0, fmt.Errorf("%s is not a dotted AS number: each half is 0 to 65535", Quote(s))
		case len(low) > 1 && low[0] == '0':
			return 0, fmt.Errorf("%s is ambiguous: write %d%s, or %d.%d if it is a dotted AS number", Quote(s), h, low, h, l)
		}
		return uint32(h<<16 | l), nil
	}
	n, err := strconv.ParseUint(digits, 10, 32)
	if err != nil {
		return 0, fmt.Errorf("%s is not an AS number: write one up to 4294967295, or a dotted one such as 64512.1", Quote(s))
	}
	return uint32(n), nil
}

// ParseAddress reads an IP address, with an optional zone.
func ParseAddress(s string) (netip.Addr, error) {
	s = strings.TrimSpace(s)
	address, err := netip.ParseAddr(s)
	switch {
	case err == nil && address.Is4In6():
		return netip.Addr{}, fmt.Errorf("%s is an IPv4-mapped address; write %q", Quote(s), address.Unmap())
	case err == nil:
		return address, nil
	case strings.Contains(err.Error(), "leading zero"):
		return netip.Addr{}, fmt.Errorf("%s is ambiguous, since some programs read a leading zero as octal; leave the zeros out", Quote(s))
	}
	if prefix, err := netip.ParsePrefix(s); err == nil {
		return netip.Addr{}, fmt.Errorf("%s is a prefix, not an address; write %q", Quote(s), prefix.Addr())
	}
	return netip.Addr{}, fmt.Errorf("%s is not an IP address", Quote(s))
}

// ParsePrefix reads a prefix, and refuses one that could mean two things.
func ParsePrefix(s string) (netip.Prefix, error) {
	s = strings.TrimSpace(s)
	host, length, hasLength := strings.Cut(s, "/")
	address, err := ParseAddress(host)
	if err != nil {
		return netip.Prefix{}, err
	}
	alone := netip.PrefixFrom(address, address.BitLen())
	bits, err := strconv.ParseUint(length, 10, 8)
	switch {
	case address.Zone() != "":
		return netip.Prefix{}, fmt.Errorf("%s: a prefix cannot name an interface", Quote(s))
	case !hasLength:
		return netip.Prefix{}, fmt.Errorf("%s has no length; for that one address write %q", Quote(s), alone)
	case err != nil || int(bits) > address.BitLen():
		return netip.Prefix{}, fmt.Errorf("%s: the length after the slash must be 0 to %d", Quote(s), address.BitLen())
	}
	prefix := netip.PrefixFrom(address, int(bits))
	if prefix != prefix.Masked() {
		return netip.Prefix{}, fmt.Errorf("%s has host bits set; write %q for the network or %q for the address", Quote(s), prefix.Masked(), alone)
	}
	return prefix, nil
}

var bandwidthForm = regexp.MustCompile(`^(\d+(?:\.\d+)?) ?([kKmMgGtT])(?:b|bps|b/s|bit|bit/s|bE|E)?$`)

// ParseBandwidth reads bits per second with a unit, such as "100G".
func ParseBandwidth(s string) (uint64, error) {
	form := bandwidthForm.FindStringSubmatch(strings.TrimSpace(s))
	if form == nil {
		return 0, errors.New(`must be bits per second with a unit of K, M, G or T, such as "100G" or "2.5G"`)
	}
	amount, err := strconv.ParseFloat(form[1], 64)
	amount *= math.Pow(1000, float64(1+strings.Index("KMGT", strings.ToUpper(form[2]))))
	if err != nil || amount < 1e3 || amount > 1e15 {
		return 0, fmt.Errorf(`%s is out of range; use "1K" to "1000T"`, Quote(s))
	}
	return uint64(math.Round(amount)), nil
}
