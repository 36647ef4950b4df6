// Package spf computes shortest paths and loop-free alternates over a
// BGP-LS-SPF topology (RFC 9815 section 6.3, RFC 5286, RFC 8518).
//
// A [Graph] holds nodes and half links under dense numbers. It settles the
// two-way check whenever a link or node changes, so a run of Dijkstra reads
// nothing but flat edge arrays. A [Tree] is the result of one run for one
// address family. Prefixes are not part of the graph: a prefix is a list of
// [Origin] values that is resolved against a tree, which is why a prefix change
// needs no Dijkstra. [Graph.Routes] does all the steps at once; [Tree.Reach]
// and [Survey] let a daemon take them one at a time.
//
// Where the RFC leaves room:
//   - The root's own no-transit status does not stop its own traffic. A root
//     that is unreachable or has no Node NLRI reaches nothing.
//   - A prefix that the root originates gets no route, whatever its metric.
//   - Metrics are summed in 64 bits. Links of metric 0 are accepted, and every
//     link that starts a shortest path is a first hop, however wide that gets.
//
// The package does no I/O and starts no goroutine, and equal sequences of calls
// give equal results. A Graph may be read, and trees computed from it, by many
// goroutines as long as none changes it.
package spf
