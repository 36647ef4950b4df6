// Package decision turns changes of the link-state database into changes of the
// wanted forwarding state. It decides when SPF runs (RFC 8405), keeps the routes
// and their backups, and keeps the SPF log (RFC 9815 section 10.7).
//
// Prefixes with the same originators, at the same metrics relative to each
// other, share a destination, and next hops belong to destinations. So a
// topology change costs by nodes and destinations, never by prefixes, and a
// prefix change is resolved at once against the last tree. Backups follow the
// primaries, one neighbour's Dijkstra per Run, so a further failure never waits
// long for them.
//
// Traffic engineering is laid over these plain routes at the end of a Run, by
// package te, and only if our own Node NLRI has a feature on.
//
// Invariants, after every Run:
//   - The Updates returned so far add up to the routes that the Decider lists.
//   - Only a destination with one next hop has backups. They never include that
//     next hop, nor a link that the last tree could not use.
//   - A node's number is freed only while the trees are current, so no tree
//     mistakes a new node for an old one.
//
// A Decider does no I/O, starts no goroutine and reads no clock: equal calls give
// equal results. Methods that only read may run beside each other, but not
// beside Apply, SetAdjacencies, Configure, Run or Finished. Node names are passed
// on as peers sent them; whoever prints them escapes them.
package decision
