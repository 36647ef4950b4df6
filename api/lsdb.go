package api

// Originator returns the node that an entry belongs to, or nil if the entry
// was not decoded.
func (x *LsdbEntry) Originator() *Node {
	switch state := x.GetState().(type) {
	case *LsdbEntry_Node:
		return state.Node.GetNode()
	case *LsdbEntry_Link:
		return state.Link.GetLocal()
	case *LsdbEntry_Prefix:
		return state.Prefix.GetOriginator()
	case *LsdbEntry_Value:
		return state.Value.GetWriter()
	}
	return nil
}
