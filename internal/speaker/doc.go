// Package speaker runs the BGP sessions. It is the only importer of GoBGP's
// server.
//
// The work is split three ways:
//
//   - This package owns the sockets: listening, dialling, TCP MD5 (RFC 2385),
//     TTL security (RFC 5082) and collisions (RFC 4271 section 6.8). GoBGP
//     would wait seconds between attempts, so to GoBGP every peer is passive
//     and is handed a connection that is already open.
//   - GoBGP owns the state machine, the hold timer and every address family
//     but BGP-LS and BGP-LS-SPF.
//   - A tap stands between the two. It adds our capabilities to GoBGP's OPEN
//     and diverts the BGP-LS-SPF messages to the Handler, as bytes.
//
// All that reaches into GoBGP's private fields is in private.go, and Start
// fails if they are not as expected.
//
// # Goroutines
//
// Each peer has one that dials and chooses among its connections. Each
// connection has one that reads it and calls the Handler, and once it is
// established one that changes its fabric key (rekey.go). One more follows
// the next hops of GoBGP's routes. GoBGP's Serve goroutine calls
// peer.stateChanged; it cannot be stopped, and idles on after Stop.
//
// # Invariants
//
//   - No lock of this package is held across a call to GoBGP or the Handler
//     (but peer.turn, which orders the sessions of a peer), and the only one
//     held across socket I/O is a tap's write lock.
//   - Nothing that Serve waits for waits for a peer.
//   - A peer's SessionDown returns before its next SessionUp is called.
//   - A peer with a password or keys gets only connections that were signed
//     with one of them from the first segment.
package speaker
