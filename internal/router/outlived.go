package router

// resetOutlivedSessions ends the discovered sessions that are older than their
// adjacency. A neighbour that reboots within BFD's detection time leaves one,
// and its kernel cannot sign the TCP reset that would end it.
func (r *Router) resetOutlivedSessions() {
	for _, l := range r.links {
		if s := l.session; s != nil && s.Discovered && l.neighbor != nil && s.upAt.Before(l.neighbor.MetAt) {
			s.Reset(LinkDown, "the neighbour has started anew")
		}
	}
}
