package node

import (
	"strings"

	"github.com/bgpspf/bgpspf/internal/config"
	"github.com/bgpspf/bgpspf/internal/fabrickey"
)

// Keys returns the fabric keys in force.
func (n *Node) Keys() fabrickey.Ring { return *n.keys.Load() }

// loadKeys is for the start, which fails without them: a node must not fall back to no key.
func (n *Node) loadKeys(c *config.Config) error {
	keys, warnings, err := fabrickey.Load(c.KeyFile)
	for _, warning := range warnings {
		n.log.Warn(warning)
	}
	n.keys.Store(&keys)
	return err
}

// replaceKeys comes before configure, which hands them on.
func (n *Node) replaceKeys(keys fabrickey.Ring) {
	if previous := n.keys.Swap(&keys); !previous.Equal(keys) {
		text := "the fabric key is off"
		if names := keys.Names(); len(names) > 0 {
			text = "the fabric keys are now " + strings.Join(names, ", ")
		}
		n.record(Event{Kind: configEvent, Text: text})
	}
}
