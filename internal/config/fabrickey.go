package config

import "slices"

// TakesFabricKey reports whether the fabric key, if there is one, signs the neighbour's session.
func (n *Neighbor) TakesFabricKey() bool {
	if n.FabricKey != nil {
		return *n.FabricKey
	}
	return n.Password == "" && slices.Contains(n.Families, FamilyLSSPF)
}

func (r *reader) checkFabricKey(n *Neighbor, table *value) {
	if n.TakesFabricKey() && table.sound("families") && !slices.Contains(n.Families, FamilyLSSPF) {
		r.problems.add(table.lineOf("fabric-key"), "fabric-key is for sessions with the family %q; give this one a password", FamilyLSSPF)
	}
}
