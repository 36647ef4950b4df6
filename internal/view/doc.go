// Package view works out what a leaf with a default view must be told: its
// neighbours, a default route and the aggregates in their names, and a specific
// prefix wherever those would lose packets or take a longer path.
//
// A Feeder keeps a graph and a prefix table of its own, so that no view delays
// the node's own routes. A view leaf carries no transit, so the distances from
// its neighbours do not depend on it: there is one Dijkstra for each neighbour,
// and leaves with the same uplinks share every verdict. A topology change costs
// by nodes and exceptions, and a prefix that is no exception costs no view.
//
// Invariant: for every prefix that the leaf could reach with the whole topology,
// its longest match in the view has only next hops that start a shortest path,
// and only backups that reach the prefix.
//
// The package does no I/O and starts no goroutine, and equal databases give
// equal views, whichever feeder holds them.
package view
