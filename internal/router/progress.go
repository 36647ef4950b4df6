package router

// NodeDrainMoving reports whether traffic is being moved off or onto the node
// as a whole. Unlike Drain, it does not count the drains of links.
func (r *Router) NodeDrainMoving() bool {
	d := &r.drain
	if d.wanted.Node {
		return d.moving && (d.node.step < noTransitStep || len(d.links) == 0)
	}
	return r.life.stage < Leaving && d.node.step > 0
}
