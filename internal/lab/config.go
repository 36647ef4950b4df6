package lab

import (
	"bytes"
	"fmt"
	"os"
	"slices"

	"github.com/BurntSushi/toml"

	"github.com/bgpspf/bgpspf/internal/config"
)

// table is a TOML table. Configurations are built untyped so that any key can
// be merged in, even one that the daemon is meant to refuse.
type table = map[string]any

// fibSettings tells the daemon's routes from others in a kernel.
type fibSettings struct {
	Enabled  bool
	Table    uint32
	Protocol uint8
	Metric   uint32
}

var defaultFIB = fibSettings{Enabled: true, Table: 254, Protocol: 80, Metric: 20}

func (n *Node) writeConfig() error {
	document, err := n.renderConfig()
	if err != nil {
		return fmt.Errorf("the configuration of %q: %w", n.Name, err)
	}
	written := struct{ FIB fibSettings }{defaultFIB}
	if toml.Unmarshal(document, &written) == nil {
		n.fib = written.FIB
	}
	// A daemon that is reloading must never see half a file.
	draft := n.ConfigPath() + ".new"
	if err := os.WriteFile(draft, document, 0o600); err != nil {
		return err
	}
	return os.Rename(draft, n.ConfigPath())
}

func (n *Node) renderConfig() ([]byte, error) {
	spec := n.fabric.spec
	root := table{"name": n.Name, "as": n.AS, "router-id": n.IPv4.String(), "state-dir": n.StateDir()}
	if n.spec.NoTransit {
		root["role"] = string(config.RoleLeaf)
	}
	if n.Reflector {
		root["fib"] = table{"enabled": false}
	} else {
		root["prefix"] = n.prefixEntries()
		if spec.Peering != "" {
			root["bgp"] = table{"peering": string(spec.Peering)}
		}
	}
	links, err := n.linkEntries()
	if err != nil {
		return nil, err
	}
	if len(links) > 0 {
		root["link"] = links
	}
	if neighbors := n.neighborEntries(); len(neighbors) > 0 {
		root["neighbor"] = neighbors
	}
	if err := mergeTOML(root, spec.TOML, n.spec.TOML); err != nil {
		return nil, err
	}
	var document bytes.Buffer
	encoder := toml.NewEncoder(&document)
	encoder.Indent = ""
	err = encoder.Encode(root)
	return document.Bytes(), err
}

func (n *Node) prefixEntries() []table {
	entries := []table{{"interface": "lo"}}
	for _, p := range n.spec.Prefixes {
		entries = append(entries, table{"cidr": p.Prefix.String(), "metric": p.Metric})
	}
	return entries
}

func (n *Node) linkEntries() ([]table, error) {
	var entries []table
	for _, p := range n.Ports {
		entry := table{"interface": p.Name}
		if p.metric != 1 {
			entry["metric"] = p.metric
		}
		if err := mergeTOML(entry, n.fabric.spec.LinkTOML, p.link.TOML); err != nil {
			return nil, err
		}
		entries = append(entries, entry)
	}
	return entries, nil
}

func (n *Node) neighborEntries() []table {
	var entries []table
	for _, reflector := range n.fabric.Reflectors() {
		entry := table{"address": reflector.Management.String(), "as": reflector.AS}
		switch {
		case reflector == n:
			entry = table{"address": ManagementClients.String()}
			if n.fabric.spec.OneAS {
				entry["as"], entry["route-reflector-client"] = n.AS, true
			}
		case !n.Reflector:
			entry["reflector"] = true
		case n.number < reflector.number:
			entry["passive"] = true
		}
		entries = append(entries, entry)
	}
	return entries
}

func mergeTOML(into table, documents ...string) error {
	for _, document := range documents {
		var extra table
		if _, err := toml.Decode(document, &extra); err != nil {
			return err
		}
		merge(into, extra)
	}
	return nil
}

func merge(into, extra table) {
	for key, value := range extra {
		switch value := value.(type) {
		case table:
			if existing, ok := into[key].(table); ok {
				merge(existing, value)
				continue
			}
		case []table:
			if existing, ok := into[key].([]table); ok {
				into[key] = mergeEntries(existing, value)
				continue
			}
		}
		into[key] = value
	}
}

func mergeEntries(existing, extra []table) []table {
	var added []table
	for _, entry := range extra {
		name := entryName(entry)
		if i := slices.IndexFunc(existing, func(e table) bool { return entryName(e) == name }); name != "" && i >= 0 {
			merge(existing[i], entry)
		} else {
			added = append(added, entry)
		}
	}
	return append(added, existing...)
}

func entryName(entry table) string {
	for _, key := range []string{"interface", "address", "cidr"} {
		if name, ok := entry[key].(string); ok {
			return name
		}
	}
	return ""
}
