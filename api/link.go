package api

// Usable reports whether the link works, whether or not it is drained.
func (x *Link) Usable() bool {
	status := x.GetStatus()
	return status == LinkStatus_LINK_STATUS_UP || status == LinkStatus_LINK_STATUS_PAUSED || status == LinkStatus_LINK_STATUS_DRAINED
}
