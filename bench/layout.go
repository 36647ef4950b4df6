package main

import (
	"fmt"
	"time"
)

// The fabric that the layout of reflectors is worked out for.
const (
	plannedSwitches = 10_000
	plannedNLRI     = 1_200_000
)

// layout scales one reflector's figures to two planes of reflectors. In each,
// every switch has one reflector and the reflectors are fully meshed.
func (p *page) layout(r *ReflectorResult) {
	perPlane := (plannedSwitches + r.Clients - 1) / r.Clients
	sessions := r.Clients + perPlane - 1
	growth := float64(plannedNLRI) / float64(r.NLRI)
	fanOut := r.LinkChange.median().Took * time.Duration(sessions) / time.Duration(r.Clients)
	feed := time.Duration(float64(r.FeedPerClient) * growth)

	p.paragraph("Worked out from these, not measured, for [%s switches and %s NLRI](#reflectors-for-10000-switches):",
		formatCount(plannedSwitches), formatCount(plannedNLRI))
	p.table("", "Estimate", "From")
	p.row("reflectors", formatCount(2*perPlane), fmt.Sprintf("2 planes of %d, with %s sessions on each reflector", perPlane, formatCount(sessions)))
	p.row("a link change reaches every switch", formatDuration(2*fanOut), "two reflectors in a row, each serving the next one last")
	p.row("memory of a reflector", formatBytes(plannedNLRI*mostBytesPerNLRI+int64(float64(int64(sessions)*max(r.MemoryPerClient, 0))*growth)),
		fmt.Sprintf("%d bytes for each NLRI, and %.1f times the cost of each client", mostBytesPerNLRI, growth))
	p.row("a switch that boots has the table", formatDuration(feed), fmt.Sprintf("%.1f times the NLRI, if the switch keeps up", growth))
	p.row("a restarted reflector has refilled its clients", formatDuration(feed*time.Duration(r.Clients)),
		formatBytes(int64(float64(r.OctetsPerClient)*growth))+" for each; the other plane serves them meanwhile")
}
