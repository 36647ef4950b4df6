// Package tiers places the nodes of a fabric in tiers, and holds the rules that
// a cable must keep. Leaves are tier 0.
//
// A node states its own Place, in hellos and in its Node NLRI. Tiers that no
// node states are computed on demand, and serve only to report: no route
// depends on them. The package does no I/O.
package tiers
