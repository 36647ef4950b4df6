// Package link follows the fabric ports, finds the neighbours on them by
// hellos, and decides which links may carry traffic. docs/links.md describes
// the protocol.
//
// All decisions about one port are made by a machine (machine.go, receive.go,
// auth.go, neighbor.go, static.go, announce.go), which takes the time as an
// argument and does no I/O.
// The Manager runs these goroutines around the machines:
//   - the loop owns the machines and the hello sockets, and publishes snapshots;
//   - the watcher reads netlink, and a second goroutine makes the kernel report
//     carrier changes that it would otherwise hold back;
//   - package bfd has one of its own;
//   - the reporter logs what changed between snapshots.
//
// The loop waits for none of the others, nor for a reader of snapshots.
//
// Invariants:
//   - A link is usable only while both ends say that they are ready, or while
//     an announced pause lasts.
//   - Where a key is required, a hello changes no adjacency unless it answers
//     the port's challenge, or follows one that did and has a higher sequence number.
//   - Interfaces are named by index in every system call, and only read.
//   - Nothing is sent on an interface that no [[link]] entry matches.
package link
