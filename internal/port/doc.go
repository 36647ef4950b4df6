// Package port holds the plain values in which package link describes fabric
// ports and what is attached to them. It does no I/O, so that the router and
// the simulator can use them without importing netlink or sockets.
//
// A snapshot is shared between goroutines and never modified.
package port
