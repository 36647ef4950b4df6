package speaker

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"

	gobgpconfig "github.com/osrg/gobgp/v3/pkg/config"
	"github.com/osrg/gobgp/v3/pkg/config/oc"
	"github.com/pelletier/go-toml/v2"
	"github.com/sirupsen/logrus"
	"golang.org/x/sys/unix"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/text"
)

// Both match a key and its value in TOML, YAML or JSON. GoBGP would take the
// number 1.10 for AS 1, and drop a prefix's host bits without a word.
var (
	dottedAS    = regexp.MustCompile(`(?m)((?:^|[{,])[ \t-]*"?(?:[\w.-]+\.)?(?:peer-|local-)?as"?[ \t]*[=:][ \t]*)["']?(\d+\.\d+)["']?`)
	prefixValue = regexp.MustCompile(`(?m)(?:^|[{,])[ \t-]*"?(?:[\w.-]+\.)?(?:ip-)?prefix"?[ \t]*[=:][ \t]*["']?([\w:.]+/\d+)`)
)

// citedValue is how the readers of TOML, YAML and GoBGP quote the file, perhaps from a password.
var citedValue = regexp.MustCompile("(?s)(, value: '|: strconv\\.|:? U\\+[0-9A-F]{4}| anchor '| `).*")

func withoutValues(err error) string { return citedValue.ReplaceAllString(err.Error(), "") }

// parseGoBGPFile gives GoBGP's reader the file as plain UTF-8, with the same lines.
func parseGoBGPFile(path string, log logrus.FieldLogger) (*oc.BgpConfigSet, error) {
	data, err := text.ReadUserFile(path, config.MaxFileSize)
	if err == nil {
		data, err = text.Decode(path, data)
	}
	if err == nil {
		data, err = undotASNumbers(path, data, log)
	}
	if err != nil {
		return nil, err
	}
	for _, at := range prefixValue.FindAllSubmatchIndex(data, -1) {
		if prefix, err := netip.ParsePrefix(string(data[at[2]:at[3]])); err == nil && prefix != prefix.Masked() {
			log.Warnf("%s:%d: %v has host bits set, and is taken as %v", path, text.Line(data, at[2]), prefix, prefix.Masked())
		}
	}

	format := strings.TrimPrefix(filepath.Ext(path), ".")
	if !slices.Contains([]string{"yaml", "yml", "json"}, format) {
		format = "toml"
		// GoBGP's reader leaves the line out of its message.
		if syntax, ok := errors.AsType[*toml.DecodeError](toml.Unmarshal(data, new(struct{}))); ok {
			line, _ := syntax.Position()
			return nil, fmt.Errorf("%s:%d: %s", path, line, withoutValues(syntax))
		}
	}
	parsed, err := readFromMemory(data, format)
	if err != nil {
		return nil, fmt.Errorf("%s: %s", path, withoutValues(err))
	}
	return parsed, nil
}

func undotASNumbers(path string, data []byte, log logrus.FieldLogger) (plain []byte, err error) {
	done := 0
	for _, at := range dottedAS.FindAllSubmatchIndex(data, -1) {
		written, quoted := string(data[at[4]:at[5]]), at[3] != at[4]
		if whole, found := strings.CutSuffix(written, ".0"); found && !quoted {
			log.Warnf("%s:%d: %s is taken as AS %s; put it in quotes if it is a dotted AS number", path, text.Line(data, at[4]), written, whole)
			continue
		}
		as, err := text.ParseAS(written)
		if err != nil {
			return nil, fmt.Errorf("%s:%d: %w", path, text.Line(data, at[4]), err)
		}
		plain, done = strconv.AppendUint(append(plain, data[done:at[3]]...), uint64(as), 10), at[1]
	}
	return append(plain, data[done:]...), nil
}

// readFromMemory keeps passwords off the disk: GoBGP reads only from a path.
func readFromMemory(data []byte, format string) (*oc.BgpConfigSet, error) {
	descriptor, err := unix.MemfdCreate("gobgp-config", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("memfd_create", err)
	}
	file := os.NewFile(uintptr(descriptor), "gobgp-config")
	defer func() { _ = file.Close() }()
	if _, err := file.Write(data); err != nil {
		return nil, err
	}
	return gobgpconfig.ReadConfigFile("/proc/self/fd/"+strconv.Itoa(descriptor), format)
}
