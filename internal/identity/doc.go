// Package identity settles who keeps an AS, a router ID or a loopback address
// that two nodes use, and picks loopback addresses from a pool.
//
// Both sides of a collision apply one rule to the same two claims, so exactly
// one yields: what is configured never changes, and of two derived values the
// younger does. The package does no I/O and reads no clock.
package identity
