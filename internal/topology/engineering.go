package topology

import (
	"errors"
	"fmt"
	"math"

	"github.com/bgpspf/bgpspf/internal/te"
	"github.com/bgpspf/bgpspf/internal/text"
)

const (
	maxColor = 31
	maxPaths = 1000
)

// fileBlock is the label block of a topology file's nodes that have MPLS.
var fileBlock = te.Block{First: 16000, Size: 8000}

func settingsIfOn(s te.Settings) *te.Settings {
	if !s.On() {
		return nil
	}
	return &s
}

func intentIfAny(i te.Intent) *te.Intent {
	if i == (te.Intent{}) {
		return nil
	}
	return new(i)
}

func upTo(most uint32) func(string) (uint32, error) {
	return func(s string) (uint32, error) {
		n, err := parseWhole(s)
		if err != nil || n > most {
			return 0, fmt.Errorf("must be a whole number from 0 to %d", most)
		}
		return n, nil
	}
}

// settingsFields are the keys of a node that switch traffic engineering on.
func (f *topologyFile) settingsFields(s *te.Settings) []field {
	return []field{
		{"weights", into(f.reader, &s.Weighted, func(word string) (bool, error) {
			if word != "equal" && word != "bandwidth" {
				return false, errors.New(`must be "equal" or "bandwidth"`)
			}
			return word == "bandwidth", nil
		})},
		{"variance", into(f.reader, &s.Variance, func(word string) (uint8, error) {
			n, err := upTo(math.MaxInt8 + 1)(word)
			return uint8(n), err
		})},
		{"guided", f.boolean(&s.Guided)},
		{"mpls", func(key string) error {
			var on bool
			err := f.boolean(&on)(key)
			if on {
				s.Block = fileBlock
			}
			return err
		}},
		{"paths", f.list(maxPaths, func() error { return f.readPath(s) })},
	}
}

func (f *topologyFile) readPath(s *te.Settings) error {
	var p te.Path
	start, err := f.object("a path", false,
		field{"prefix", into(f.reader, &p.Prefix, text.ParsePrefix)},
		field{"via", f.list(te.MaxStack, func() error {
			p.Via = append(p.Via, "")
			return into(f.reader, &p.Via[len(p.Via)-1], parseName)("via")
		})},
	)
	if err != nil {
		return err
	}
	if s.Paths = append(s.Paths, p); !p.Prefix.IsValid() {
		return f.errorAt(start, `a path needs "prefix" and "via"`)
	}
	if err := te.CheckPaths(s.Paths); err != nil {
		return f.errorAt(start, "%w", err)
	}
	return nil
}

func (f *topologyFile) intentFields(i *te.Intent) []field {
	return []field{
		{"weight", into(f.reader, &i.Weight, parseWhole)},
		{"use_colors", f.colors(&i.Use)},
		{"avoid_colors", f.colors(&i.Avoid)},
		{"fallback", func(key string) error {
			fallback := true
			err := f.boolean(&fallback)(key)
			i.Strict = !fallback
			return err
		}},
		{"sid", func(key string) error {
			i.HasIndex = true
			return into(f.reader, &i.Index, upTo(te.MaxLabel))(key)
		}},
	}
}

func (f *topologyFile) colors(mask *uint32) func(string) error {
	return f.list(maxColor+1, func() error {
		var bit uint32
		err := into(f.reader, &bit, upTo(maxColor))("colors")
		*mask |= 1 << bit
		return err
	})
}

func parseBandwidth(s string) (float32, error) {
	bitsPerSecond, err := text.ParseBandwidth(s)
	return float32(bitsPerSecond / 8), err
}
