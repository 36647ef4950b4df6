package main

import (
	"errors"
	"strings"

	"github.com/BurntSushi/toml"
	"github.com/spf13/cobra"

	"github.com/bgpspf/bgpspf/internal/config"
)

// flagConfig is the configuration that flags can give. It is written out as
// TOML, so that it passes the same checks as a file.
type flagConfig struct {
	Name       string   `toml:"name,omitempty"`
	StateDir   string   `toml:"state-dir,omitempty"`
	KeyFile    string   `toml:"key-file,omitempty"`
	Role       string   `toml:"role,omitempty"`
	View       string   `toml:"view,omitempty"`
	Tier       *int     `toml:"tier,omitempty"`
	Pod        int      `toml:"pod,omitzero"`
	LastResort bool     `toml:"last-resort,omitempty"`
	Pools      []string `toml:"loopback-pool,omitempty"`
	BGP        struct {
		LearnReflectors bool `toml:"learn-reflectors,omitempty"`
	} `toml:"bgp"`
	Links     []interfaceEntry `toml:"link,omitempty"`
	Neighbors []reflectorEntry `toml:"neighbor,omitempty"`
	Prefixes  []interfaceEntry `toml:"prefix,omitempty"`
}

type interfaceEntry struct {
	Interface string `toml:"interface"`
}

type reflectorEntry struct {
	Address   string `toml:"address"`
	Reflector bool   `toml:"reflector"`
}

// configFlags stand in for a configuration file.
type configFlags struct {
	cmd                         *cobra.Command
	document                    flagConfig
	tier                        int
	links, announce, reflectors []string
}

func addConfigFlags(cmd *cobra.Command) *configFlags {
	f := &configFlags{cmd: cmd}
	flags, d := cmd.Flags(), &f.document
	flags.StringArrayVar(&f.links, "link", nil, "run with no file, on the fabric ports that match this `glob`; may be repeated")
	flags.StringArrayVar(&f.announce, "announce", []string{"lo"}, "announce the addresses of the interfaces that match this `glob`; may be repeated")
	flags.StringArrayVar(&d.Pools, "loopback-pool", nil, "take a loopback address from this `prefix`; once for each family")
	flags.StringArrayVar(&f.reflectors, "reflector", nil, "peer with the route reflector at this `address`; may be repeated")
	flags.BoolVar(&d.BGP.LearnReflectors, "learn-reflectors", false, "peer with the reflectors that neighbours tell of")
	flags.StringVar(&d.Role, "role", "", `"leaf" carries no transit`)
	flags.StringVar(&d.View, "view", "", `"default" makes a leaf that holds only a default route and its exceptions`)
	flags.BoolVar(&d.LastResort, "last-resort", false, "as a leaf, be the gateway of a sibling that has no uplink")
	flags.IntVar(&f.tier, "tier", 0, "pin the tier; leaves are 0")
	flags.IntVar(&d.Pod, "pod", 0, "the pod, from 1")
	flags.StringVar(&d.Name, "name", "", "the node's name (default: the host name)")
	flags.StringVar(&d.StateDir, "state-dir", "", "the `directory` of the stored state (default /var/lib/bgpspf)")
	flags.StringVar(&d.KeyFile, "key-file", "", "authenticate neighbours with the fabric key in this `file`")
	return f
}

// load returns the configuration that the flags give, or else the file's.
func (f *configFlags) load(file string) (*config.Config, []string, error) {
	flags := f.cmd.Flags()
	switch {
	case flags.Changed("file") && flags.NFlag() > 1:
		return nil, nil, errors.New("--file cannot be combined with other flags; put their settings in the file")
	case flags.Changed("file") || flags.NFlag() == 0:
		return config.Load(file)
	case len(f.links) == 0:
		return nil, nil, errors.New("with no file the daemon needs its fabric ports, as in --link 'eth*'")
	}
	d := f.document
	if flags.Changed("tier") {
		d.Tier = &f.tier
	}
	for _, glob := range f.links {
		d.Links = append(d.Links, interfaceEntry{glob})
	}
	for _, glob := range f.announce {
		d.Prefixes = append(d.Prefixes, interfaceEntry{glob})
	}
	for _, address := range f.reflectors {
		d.Neighbors = append(d.Neighbors, reflectorEntry{address, true})
	}
	document, err := toml.Marshal(d)
	if err != nil {
		return nil, nil, err
	}
	c, warnings, err := config.Parse("flags", document)
	for i, warning := range warnings {
		warnings[i] = withoutLines(warning)
	}
	if err != nil {
		return nil, warnings, errors.New(withoutLines(err.Error()))
	}
	return c, warnings, nil
}

// withoutLines drops the line numbers of a document that the user never sees.
func withoutLines(messages string) string {
	lines := strings.Split(messages, "\n")
	for i, line := range lines {
		if _, message, found := strings.Cut(line, ": "); found {
			lines[i] = message
		}
	}
	return strings.Join(lines, "\n")
}
