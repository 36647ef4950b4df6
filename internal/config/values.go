package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"net"
	"net/netip"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
	toml "github.com/pelletier/go-toml/v2/unstable"

	"github.com/bgpspf/bgpspf/internal/text"
)

// The names that iproute2 gives to the kernel's numbers.
var (
	tableNames    = map[string]uint32{"default": 253, "main": mainTable}
	protocolNames = map[string]uint8{
		"any": 0, "kernel": 2, "boot": 3, "static": 4, "ra": 9, "zebra": 11, "bird": 12, "dhcp": 16, "keepalived": 18,
		"babel": 42, "openr": 99, "bgp": 186, "isis": 187, "ospf": 188, "rip": 189, "eigrp": 192,
	}
)

const (
	maxNameLength      = 255 // RFC 9552 section 5.3.1.3
	maxPasswordLength  = 80  // TCP_MD5SIG_MAXKEYLEN
	maxInterfaceLength = 15  // IFNAMSIZ, less the NUL
	maxSocketPath      = 107 // sun_path, less the NUL
	maxRiskGroups      = 256
)

func parseName(s string) (string, error) {
	s = strings.TrimSpace(s)
	switch {
	case s == "":
		return "", errors.New("is empty; remove the line to use the host name")
	case len(s) > maxNameLength:
		return "", fmt.Errorf("is %d bytes long; use at most %d", len(s), maxNameLength)
	case text.Clean(s) != s:
		return "", fmt.Errorf("%s holds a control or invisible character; remove it", text.Quote(s))
	}
	return s, nil
}

func parsePassword(s string) (string, error) {
	if len(s) > maxPasswordLength {
		return "", fmt.Errorf("is too long; TCP MD5 takes at most %d bytes", maxPasswordLength)
	}
	return s, nil
}

// asNumber also reads a dotted number without quotes, which TOML takes for a
// fraction: only its text tells 1.10 from 1.1.
func asNumber(field *uint32, allowAny bool) setter {
	return func(v *value) (err error) {
		var as uint32
		switch {
		case allowAny && strings.EqualFold(v.text, "any"):
		case v.kind == toml.Integer:
			err = integer(&as, 0, math.MaxUint32)(v)
		case v.kind == toml.String || v.kind == toml.Float:
			as, err = text.ParseAS(v.text)
		default:
			err = wrongType(v, "an AS number")
		}
		if err != nil {
			return err
		}
		if as == 0 && !allowAny || as == bgp.AS_TRANS || as == math.MaxUint16 || as == math.MaxUint32 {
			return fmt.Errorf("%d is reserved; private AS numbers are 64512 to 65534 and 4200000000 to 4294967294", as)
		}
		*field = as
		return nil
	}
}

func parseIdentifier(s string) (netip.Addr, error) {
	id, err := text.ParseAddress(s)
	if err == nil && (!id.Is4() || id.IsUnspecified()) {
		err = fmt.Errorf(`%s cannot be used: write a non-zero number in the form "192.0.2.1", in an IPv6 fabric too`, text.Quote(s))
	}
	return id, err
}

func parseUnicast(s string) (netip.Addr, error) {
	address, err := text.ParseAddress(s)
	switch {
	case err != nil:
	case address.WithZone("").IsUnspecified() || address.IsMulticast():
		err = fmt.Errorf("%s is not the address of one machine", text.Quote(s))
	case address.Zone() != "" && !address.IsLinkLocalUnicast():
		err = fmt.Errorf("only a link-local address names an interface; write %q", address.WithZone(""))
	}
	return address, err
}

func sourceParser(version int) func(string) (netip.Addr, error) {
	return func(s string) (netip.Addr, error) {
		address, err := parseUnicast(s)
		if err == nil && (address.Is4() != (version == 4) || !address.IsGlobalUnicast()) {
			err = fmt.Errorf("%s is not a routable IPv%d address; use one that this node announces", text.Quote(s), version)
		}
		return address, err
	}
}

func peerAddress(n *Neighbor) setter {
	return func(v *value) error {
		if strings.Contains(v.text, "/") {
			return parsed(&n.Range, text.ParsePrefix)(v)
		}
		return parsed(&n.Address, func(s string) (netip.Addr, error) {
			address, err := parseUnicast(s)
			if err != nil || !address.Is6() || !address.IsLinkLocalUnicast() {
				return address, err
			}
			if zone := address.Zone(); zone == "" || isGlob(zone) || len(zone) > maxInterfaceLength {
				err = fmt.Errorf("a link-local address needs the name of its interface, as in %q", address.WithZone("eth1"))
			}
			return address, err
		})(v)
	}
}

func prefixSet(field *[]netip.Prefix) setter {
	return set(field, func(p *netip.Prefix) setter { return parsed(p, text.ParsePrefix) }, netip.Prefix.Compare)
}

func riskGroups(field *[]uint32) setter {
	return func(v *value) error {
		if len(v.children) > maxRiskGroups {
			return fmt.Errorf("lists %d groups; use at most %d", len(v.children), maxRiskGroups)
		}
		return set(field, func(group *uint32) setter { return integer(group, 0, math.MaxUint32) }, cmp.Compare)(v)
	}
}

func families(field *[]string) setter {
	return func(v *value) error {
		if v.kind == toml.Array && len(v.children) == 0 {
			return fmt.Errorf("is empty; remove the line to use [%q]", FamilyLSSPF)
		}
		known := append(slices.Sorted(maps.Keys(bgp.AddressFamilyValueMap)), FamilyLSSPF)
		return set(field, func(name *string) setter { return choice(name, known...) }, cmp.Compare)(v)
	}
}

func bandwidth(field *uint64) setter {
	return func(v *value) error {
		amount, err := text.ParseBandwidth(v.text)
		*field = amount
		return err
	}
}

func isGlob(pattern string) bool { return strings.ContainsAny(pattern, `*?[\`) }

func parseInterface(s string) (string, error) {
	pattern := strings.ReplaceAll(strings.TrimSpace(s), "[!", "[^") // the shell's negation
	_, malformed := path.Match(pattern, "")
	switch {
	case pattern == "":
		return "", errors.New(`is empty; write a name such as "eth1", or a glob such as "eth*"`)
	case malformed != nil, strings.ContainsAny(pattern, " /,{}|"), text.Clean(pattern) != pattern:
		return "", fmt.Errorf(`%s is not a name or a glob; globs have *, ? and [1-4], and anything else takes an entry for each name`, text.Quote(s))
	case !isGlob(pattern) && len(pattern) > maxInterfaceLength:
		return "", fmt.Errorf("%s can match nothing: interface names have at most %d bytes", text.Quote(s), maxInterfaceLength)
	}
	return pattern, nil
}

func (r *reader) parsePath(s string) (string, error) {
	switch {
	case strings.TrimSpace(s) == "":
		return "", errors.New("is empty; give a path, or remove the line")
	case strings.Contains(s, "-----BEGIN"):
		return "", errors.New("must be the path of a file, not its contents")
	case strings.HasPrefix(s, "~"), strings.HasPrefix(s, "$"):
		return "", fmt.Errorf("%s: ~ and variables are not expanded; write the whole path", text.Quote(s))
	case filepath.IsAbs(s):
		return filepath.Clean(s), nil
	}
	return filepath.Join(r.dir, s), nil
}

// file only warns of a missing file, since configurations are often checked on
// another machine than the one that runs them.
func (r *reader) file(field *string) setter {
	return func(v *value) error {
		err := parsed(field, orEmpty(r.parsePath))(v)
		if err == nil && *field != "" {
			if _, err := os.Stat(*field); err != nil {
				r.warnings.add(v.line, "%s: the daemon will need %s: %v", v.key, *field, errors.Unwrap(err))
			}
		}
		return err
	}
}

const unixScheme = "unix://"

func (r *reader) parseAPIListen(s string) (string, error) {
	socket, isSocket := strings.CutPrefix(strings.TrimSpace(s), "unix:")
	if !isSocket {
		if strings.HasPrefix(s, "/") {
			return "", fmt.Errorf("for a Unix socket write %s", text.Quote(unixScheme+s))
		}
		return parseHostPort(s)
	}
	socket, err := r.parsePath(strings.TrimPrefix(socket, "//"))
	if err == nil && len(socket) > maxSocketPath {
		err = fmt.Errorf("the socket's path has %d bytes; Linux allows %d", len(socket), maxSocketPath)
	}
	return unixScheme + socket, err
}

func parseHostPort(s string) (string, error) {
	host, digits, err := net.SplitHostPort(strings.TrimSpace(s))
	port, portErr := strconv.ParseUint(digits, 10, 16)
	if err != nil || portErr != nil {
		return "", fmt.Errorf(`%s is not HOST:PORT; write it like "127.0.0.1:8080" or "[::1]:8080"`, text.Quote(s))
	}
	if host = strings.TrimSpace(host); strings.EqualFold(host, "localhost") {
		host = "localhost"
	} else if host != "" {
		address, err := text.ParseAddress(host)
		if err != nil {
			return "", fmt.Errorf("%w; listen on an address of this machine, or on localhost", err)
		}
		host = address.String()
	}
	return net.JoinHostPort(host, strconv.FormatUint(port, 10)), nil
}
