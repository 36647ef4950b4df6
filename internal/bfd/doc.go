// Package bfd runs single-hop Bidirectional Forwarding Detection in
// asynchronous mode (RFC 5880, RFC 5881), without echo, and draws the
// conclusions of RFC 5882. Authentication (auth.go) is Meticulous Keyed SHA1.
//
// A session (session.go) is a pure state machine. One goroutine of the Engine
// owns all sessions and sockets. It takes its orders from an atomic pointer and
// publishes through another; it never logs, takes no lock that other code can
// hold, and makes no system call that waits for the kernel's routing lock.
//
// Invariants:
//   - A timeout is declared only after the session's socket was drained.
//   - Time during which the goroutine was kept from running is not held against
//     a peer.
//   - A status is published before the packets that follow from it are sent.
//
// To stay cheap when idle, sessions send together, and the sockets of sessions
// that are steadily up are read only then, Patient ones not every time. The
// kernel's arrival times keep the detection time exact.
package bfd
