// Package lsdb is the link-state database: every peer's copy of every NLRI,
// the choice among them (RFC 9815 section 6.1), our own NLRI and their
// sequence numbers, and what each peer is still owed.
//
// It does no I/O, starts no goroutine and reads no clock. The caller
// serialises all calls, passes the time in, and calls Tick when Deadline says.
//
// # Invariants
//
// An entry's first copy is the selected one. What a peer or SPF has not seen
// yet is a set of entries, never a queue of messages, so a slow reader gets the
// newest version only and costs a few bits per NLRI. An entry lives until no
// peer and no SPF knows of it.
//
// # When copies go
//
// Forwarding converges on status 1, never on a withdrawal, so an NLRI can
// afford to outlive its source, in three ways:
//
//   - A closed session's copies are retained for a time that the caller picks.
//     They still compete and are still relayed, but lose rule 1.
//   - If a retained copy was the last one it becomes stale: SPF keeps it and
//     peers do not. It goes when its originator is heard again without it, when
//     the originator is cut off, or at the stale limit.
//   - If a relay withdraws the last copy it lingers in SPF for up to a second,
//     since another path may be on its way.
//
// A change of path alone is held briefly. If the originator is cut off by then,
// or the NLRI is a down notice, it is withdrawn instead of being relayed along
// ever longer paths.
//
// # Limits
//
// A limit refuses single NLRI, and leaves a reserve for the fabric's own changes
// (limits.go). Memory is estimated as things are stored (size.go). The caller
// asks TakeRefetches after each Tick, and has those peers send everything again.
//
// # Views
//
// A leaf with a default view is sent routes that its feeder makes up (feed.go),
// and uses those of one feeder at a time (fed.go). They are never relayed.
package lsdb
