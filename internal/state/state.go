package state

import (
	"maps"
	"net/netip"
	"slices"
	"time"
)

// State is all that is stored. The zero value is a first boot. The JSON names
// are the file format: see formatVersion before changing one.
type State struct {
	AS          uint32     `json:"as,omitempty"`
	RouterID    netip.Addr `json:"router_id,omitzero"`
	Fingerprint uint64     `json:"fingerprint,omitempty,string"`
	// Born is when the identity was first used on the machine that has the hardware
	// address Machine, or one of Ports, in Unix milliseconds.
	Born         uint64       `json:"born,omitempty"`
	Machine      string       `json:"machine,omitempty"`
	Ports        []string     `json:"port_addresses,omitempty"`
	Loopbacks    []netip.Addr `json:"loopbacks,omitempty"`
	AcceptedTier *uint8       `json:"accepted_tier,omitempty"`
	// Epoch is the high half of the sequence numbers (RFC 9815 section 5.2.4).
	Epoch   uint32            `json:"epoch"`
	LinkIDs map[string]uint32 `json:"link_ids,omitempty"`

	Drained        bool              `json:"drained"`
	DrainedLinks   []string          `json:"drained_links,omitempty"`
	ReverseMetrics map[string]uint32 `json:"reverse_metrics,omitempty"`

	Pause *Pause `json:"pause,omitempty"`
}

// Pause records a graceful stop: until when, and on which ports, neighbours wait.
type Pause struct {
	Until time.Time `json:"until"`
	Ports []string  `json:"ports,omitempty"`
	// Values are the node's key-value data, which its neighbours keep meanwhile.
	Values []Value `json:"values,omitempty"`
}

// Value is a kv.Value that this node writes. Its Data is never changed.
type Value struct {
	Key   string `json:"key"`
	Data  []byte `json:"data"`
	Scope uint8  `json:"scope"`
	Level uint8  `json:"level"`
}

// clone shares no memory with s. Its maps are never nil, so they can be written.
func (s State) clone() State {
	s.LinkIDs = writableCopy(s.LinkIDs)
	s.ReverseMetrics = writableCopy(s.ReverseMetrics)
	s.DrainedLinks = slices.Clone(s.DrainedLinks)
	s.Ports = slices.Clone(s.Ports)
	s.Loopbacks = slices.Clone(s.Loopbacks)
	if s.AcceptedTier != nil {
		tier := *s.AcceptedTier
		s.AcceptedTier = &tier
	}
	if s.Pause != nil {
		s.Pause = &Pause{Until: s.Pause.Until, Ports: slices.Clone(s.Pause.Ports), Values: slices.Clone(s.Pause.Values)}
	}
	return s
}

func writableCopy(m map[string]uint32) map[string]uint32 {
	copied := make(map[string]uint32, len(m))
	maps.Copy(copied, m)
	return copied
}
