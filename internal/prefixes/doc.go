// Package prefixes works out which prefixes this node originates: those that
// the configuration lists, the subnets of chosen interfaces, and imported
// kernel routes.
//
// Netlink events only say when to look; what is announced always comes from a
// dump. Events cannot be the truth, because they are lost when a socket
// overflows, and the kernel sends none for the IPv4 routes that it deletes
// along with a link, an address or a nexthop.
//
// Invariants:
//   - Routes of our own protocol are never imported, and their events are
//     dropped in the kernel.
//   - A source that cannot be read keeps its last prefixes, and is read again.
//   - A route is not withdrawn because a dump skipped it (see witness).
//   - A burst of events costs a few dumps, and dumping takes at most half of
//     one core.
//
// A Watcher has two goroutines. One reads events and marks what is out of date;
// the other owns the sources, dumps, and publishes immutable snapshots.
package prefixes
