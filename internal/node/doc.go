// Package node wires the parts of one running daemon together, and is the only
// place where they meet sockets, the kernel and the clock.
//
//	link, prefixes, speaker -> router (with its lsdb) -> decision -> fib
//	                           router -> speaker, link
//
// # Goroutines and locks
//
// One mutex guards the router and another the decider; neither is held across
// I/O, and the router's only for bounded work. A session's reader applies
// UPDATEs under the router's lock, and its writer pulls what the peer is owed,
// so a slow peer delays only itself. One goroutine each follows the ports, the
// prefixes, the router's timers, the wanted peers and SPF. Flooding never waits
// for SPF, and SPF never waits for the kernel.
//
// Lock order: operations, then ports or place, then router. The decider's lock is never
// held together with the router's.
package node
