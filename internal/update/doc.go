// Package update reads and writes BGP UPDATE messages of the BGP-LS families:
// their framing, their path attributes and the error handling of RFC 7606. NLRI
// and the BGP-LS attribute pass through as bytes; package bgpls looks inside.
//
// Invariants:
//   - A Path does not depend on the encoding that it arrived in, and holds all
//     that is needed to relay it to any peer, internal or external.
//   - MP_REACH_NLRI or MP_UNREACH_NLRI is written first and never both; the
//     other attributes ascend. Any order is accepted.
//   - Reading and writing well-formed messages allocates nothing once the
//     buffers have grown. A message is at most 65,535 octets, which bounds them.
//
// The package does no I/O and has no goroutines.
package update
