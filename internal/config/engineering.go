package config

import (
	"math"
	"net/netip"

	"github.com/bgpspf/bgpspf/internal/te"
	"github.com/bgpspf/bgpspf/internal/text"
)

const (
	maxVariance = 128
	maxColor    = 31
)

// MPLS is the [mpls] table.
type MPLS struct {
	Enabled bool
	Block   te.Block
}

func (r *reader) mplsKeys() []key {
	mpls := &r.config.MPLS
	return []key{
		{"enabled", boolean(&mpls.Enabled)},
		{"first-label", integer(&mpls.Block.First, te.MinLabel, te.MaxLabel)},
		{"labels", integer(&mpls.Block.Size, 1, te.MaxLabel)},
	}
}

func pathKeys(p *te.Path) []key {
	return []key{
		{"prefix", parsed(&p.Prefix, parseRoutablePrefix)},
		{"via", list(&p.Via, func(word *string) setter {
			return parsed(word, func(s string) (string, error) { return s, nil })
		})},
	}
}

func intentKeys(i *te.Intent) []key {
	return []key{
		{"weight", integer(&i.Weight, 0, math.MaxUint32)},
		{"use-colors", colors(&i.Use)},
		{"avoid-colors", colors(&i.Avoid)},
		{"fallback", func(v *value) error {
			fallback := true
			err := boolean(&fallback)(v)
			i.Strict = !fallback
			return err
		}},
		{"sid", func(v *value) error {
			i.HasIndex = true
			return integer(&i.Index, 0, te.MaxLabel)(v)
		}},
	}
}

func weights(weighted *bool) setter {
	return func(v *value) error {
		var chosen string
		err := choice(&chosen, "equal", "bandwidth")(v)
		*weighted = chosen == "bandwidth"
		return err
	}
}

func colors(mask *uint32) setter {
	return func(v *value) error {
		var bits []uint8
		err := list(&bits, func(bit *uint8) setter { return integer(bit, 0, maxColor) })(v)
		for _, bit := range bits {
			*mask |= 1 << bit
		}
		return err
	}
}

func (r *reader) readPath(table *value) {
	var p te.Path
	r.readTable(table, "[[path]]", pathKeys(&p))
	if !r.require(table, "[[path]]", "prefix", "10.1.0.0/24") || !r.require(table, "[[path]]", "via", "spine2") {
		return
	}
	paths := append(r.config.TE.Paths, p) //nolint:gocritic // kept only if it passes
	if err := te.CheckPaths(paths); err != nil {
		r.problems.add(table.line, "%v", err)
		return
	}
	r.config.TE.Paths = paths
}

// checkIntent looks at the traffic engineering keys of one [[prefix]].
func (r *reader) checkIntent(table *value, entry *prefixEntry) {
	i := entry.intent
	guided := i.Use|i.Avoid != 0
	switch {
	case i == te.Intent{} || !table.sound("cidr", "use-colors", "avoid-colors", "sid"):
		return
	case i.Use&i.Avoid != 0:
		r.problems.add(table.lineOf("avoid-colors"), "a colour is in both use-colors and avoid-colors; remove it from one")
	case i.Strict && !guided:
		r.problems.add(table.lineOf("fallback"), "fallback is for a prefix with use-colors or avoid-colors; add one, or remove this line")
	case i.HasIndex && guided:
		r.problems.add(table.lineOf("sid"), "labels follow the shortest paths and would ignore the colours; remove sid or the colours")
	case i.HasIndex && len(entry.cidrs) != 1:
		r.problems.add(table.lineOf("sid"), "a sid names one prefix; give this entry a single cidr")
	case i.HasIndex:
		r.sids = append(r.sids, sidOnLine{i.Index, entry.cidrs[0].prefix, table.lineOf("sid")})
	}
	entry.Intent = &i
}

type sidOnLine struct {
	index  uint32
	prefix netip.Prefix
	line   int
}

func (r *reader) checkEngineering(root *value) {
	c, mpls := r.config, root.child("mpls")
	block := c.MPLS.Block
	if block.First+block.Size+te.AdjacencyLabels-1 > te.MaxLabel {
		r.problems.add(mpls.lineOf("labels", "first-label"), "the block and the %d labels of links after it must end by label %d; lower first-label or labels", te.AdjacencyLabels, te.MaxLabel)
	}
	if c.MPLS.Enabled && !c.FIB.Enabled {
		r.problems.add(mpls.lineOf("enabled"), "a node that installs no routes cannot switch labels; remove this line, or enable [fib]")
	}
	if len(c.TE.Paths) > 0 && !c.MPLS.Enabled && mpls.sound("enabled") {
		r.problems.add(root.lineOf("path"), "a [[path]] is a stack of labels; add enabled = true under [mpls]")
	}
	taken := map[uint32]netip.Prefix{}
	for _, sid := range r.sids {
		if other, clash := taken[sid.index]; clash {
			r.problems.add(sid.line, "sid %d is already that of %v; choose another", sid.index, other)
		} else if sid.index >= block.Size {
			r.problems.add(sid.line, "sid %d does not fit a block of %s; choose a lower one, or raise labels under [mpls]", sid.index, text.Count(int(block.Size), "label"))
		}
		taken[sid.index] = sid.prefix
	}
	r.checkDefaultView(root)
}

// checkDefaultView refuses what takes the whole topology on a leaf that lacks it.
func (r *reader) checkDefaultView(root *value) {
	c := r.config
	if c.View != ViewDefault {
		return
	}
	for _, feature := range []struct {
		on                  bool
		table, key, lacking string
	}{
		{c.TE.Weighted, "fib", "weights", "the bandwidth of the links beyond its neighbours"},
		{c.TE.Variance > 1, "spf", "variance", "how near its neighbours are to each prefix"},
		{c.TE.Guided, "spf", "guided", "the colours of other nodes' links and prefixes"},
		{c.MPLS.Enabled, "mpls", "enabled", "the labels of other nodes and their prefixes"},
	} {
		if feature.on {
			r.problems.add(root.child(feature.table).lineOf(feature.key), `[%s] %s needs the full view: with view = "default" this node does not learn %s; remove one of the two`, feature.table, feature.key, feature.lacking)
		}
	}
}
