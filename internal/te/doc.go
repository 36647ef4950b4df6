// Package te computes the routes that traffic engineering changes: weights,
// unequal-cost paths, guided prefixes, SR-MPLS labels (RFC 8660), engineered
// paths and labelled repairs (TI-LFA, RFC 9855).
//
// Every input is announced in BGP-LS attributes, a node's own settings too. So
// the daemon and the commands that explain a database get the same answers from
// the same code.
//
// Why nothing loops, whichever nodes have a feature on:
//   - An unlabelled packet always moves to a node that is strictly nearer.
//   - A guided path has only nodes that guide, so a packet that has joined one
//     never returns to the plain paths.
//   - A label follows shortest paths only, and an engineered path is labelled
//     all the way to an originator.
//
// The package does no I/O and starts no goroutine. A Network caches its
// computations, so only one goroutine may use it at a time.
package te
