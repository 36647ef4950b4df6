// Package explain answers questions about a topology.Model: which routes a node
// has, which way a packet goes, and what a failure or a drain would cost.
//
// Routes and paths come from package spf, as the daemon's do. Whether two nodes
// can reach each other at all is settled without Dijkstra, from the connected
// parts of the fabric, and a test holds the two methods to the same answers.
//
// Results are plain structs whose JSON is the commands' output. Their lists are
// never null, their names are safe to print, and equal models give equal
// results. Nothing here changes a Model or starts a goroutine.
package explain
