package config

import (
	"os"
	"path"
	"time"

	"github.com/bgpspf/bgpspf/internal/te"
)

// Default returns what an empty file means.
func Default() *Config {
	name, _ := os.Hostname() // a node needs no name
	return &Config{
		Name:     name,
		StateDir: "/var/lib/bgpspf",
		Log:      Log{Level: "info", Format: "text"},
		BGP: BGP{
			ListenPort:           bgpPort,
			Peering:              PeerPerLink,
			HoldTime:             9 * time.Second,
			LinkDownAdvertise:    2 * time.Second,
			PrefixDownAdvertise:  2 * time.Second,
			SelfReadvertiseDelay: 5 * time.Second,
			GraceTime:            30 * time.Second,
			StaleTime:            5 * time.Minute,
		},
		SPF: SPF{
			ShortDelay:  10 * time.Millisecond,
			LongDelay:   50 * time.Millisecond,
			TimeToLearn: 500 * time.Millisecond,
			HoldDown:    2 * time.Second,
			Alternates:  AlternatesLoopFree,
			DrainStep:   150 * time.Millisecond,
		},
		API:  API{Listen: "127.0.0.1:50051"},
		FIB:  FIB{Enabled: true, Table: mainTable, Protocol: 80, Metric: 20, PodGroups: 256},
		MPLS: MPLS{Block: te.Block{First: 16000, Size: 8000}},
		TE:   te.Settings{Variance: 1},
		Limits: Limits{
			NLRIPerPeer:       8_000_000,
			NLRIPerOriginator: 4_000_000,
			Nodes:             100_000,
			NeighborsPerPort:  64,
			PacketRate:        10_000,
			Watchers:          64,
			RequestBytes:      16 << 20,
		},
	}
}

const (
	bgpPort   = 179
	mainTable = 254
)

// DefaultLink returns a [[link]] entry that states only its interface.
func DefaultLink(pattern string) Link {
	return Link{
		Interface:     pattern,
		Metric:        1,
		HelloInterval: time.Second,
		BFD:           true,
		BFDInterval:   100 * time.Millisecond,
		BFDMultiplier: 4,
	}
}

// LinkFor returns the [[link]] entry that applies to an interface.
func (c *Config) LinkFor(interfaceName string) (Link, bool) {
	return MatchLink(c.Links, interfaceName)
}

// MatchLink returns the first entry whose name or glob matches an interface.
func MatchLink(links []Link, interfaceName string) (Link, bool) {
	for _, link := range links {
		if MatchInterface(link.Interface, interfaceName) {
			return link, true
		}
	}
	return Link{}, false
}

// MatchInterface reports whether an interface has this name, or matches this glob.
func MatchInterface(pattern, interfaceName string) bool {
	matched, err := path.Match(pattern, interfaceName)
	return err == nil && matched
}
