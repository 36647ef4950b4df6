// Package bgpls converts BGP-LS NLRI and the BGP-LS attribute (RFC 9552) to and
// from bytes, with the additions of BGP-LS-SPF (RFC 9815).
//
// Parsing checks only what it must to fill the fields, so it serves plain
// BGP-LS too. The Check methods add the rules of RFC 9815 section 7.1. An error
// from either means that a receiver treats the NLRI as withdrawn.
//
// Invariants:
//   - Appending what was parsed gives the same bytes, whatever their order and
//     whichever TLVs are unknown or repeated. Of repeated TLVs the first counts.
//   - The fields are the truth: one that is changed after parsing is written
//     in place of its TLV, and all other TLVs stay as they were, but for
//     repeats of it that would now contradict it or break an NLRI's order.
//   - A parsed value shares no memory with its input.
//   - An NLRI, and an attribute of only sequence, status and metric, parse
//     without allocating when they are in the form that this package writes.
//
// The package has no goroutines and no mutable state.
package bgpls
